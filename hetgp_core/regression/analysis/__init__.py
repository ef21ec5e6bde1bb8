"""Checks, samples, slopes and suggestions from a regression's posterior."""
