"""A regression's calibrated and sampled predictive distributions."""
