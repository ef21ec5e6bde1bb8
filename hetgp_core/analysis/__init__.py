"""Scores, checks and search regions that serve every kind of model."""
