"""Clocks, steps and holidays."""
