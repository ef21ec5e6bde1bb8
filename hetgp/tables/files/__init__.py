"""File formats: from bytes to named cells."""
