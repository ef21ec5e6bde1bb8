"""A regression's model file."""
