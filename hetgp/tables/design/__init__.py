"""The design matrix: from typed columns to a model's arrays, and back."""
