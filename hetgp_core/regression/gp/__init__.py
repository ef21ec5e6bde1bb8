"""One Gaussian process: its kernel, its features, and conditioning it on Gaussian sites."""
