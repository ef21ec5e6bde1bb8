"""One file a likelihood, with its tilted moments and its predictive distribution."""
