"""The many series of one model."""
