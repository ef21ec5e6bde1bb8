"""Find the rows that would mislead a Gaussian noise model: gross outliers, copies and ties.

All of it works from the rows' nearest neighbours, before any model is fitted.
"""
