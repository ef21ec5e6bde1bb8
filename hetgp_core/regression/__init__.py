"""A target given its inputs: the paper's model, and what a table adds to it."""
