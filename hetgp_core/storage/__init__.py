"""What the file formats share: the zip container, and schemas for its header."""
