"""The hyperparameters: their priors, where they start, and the steps to their optimum."""
