"""`ep_mc` and `mcmc`: Hamiltonian Monte Carlo with f integrated out, in coordinates from EP.

run.py starts from an EP fit and leaves `Draws`, which predictive.py serves.
"""
