"""Checks of models on rows that they have not seen: comparisons and backtests."""
