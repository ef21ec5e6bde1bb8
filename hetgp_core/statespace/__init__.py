"""Gaussian processes in time as state-space models: arrays in and out, with no calendar."""
