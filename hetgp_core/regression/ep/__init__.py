"""Expectation propagation over the three latent processes.

`algorithm` is the paper's Algorithm 1. It divides the `sites` out of the `posterior`, has the
`likelihood` match moments, and multiplies the new sites into the `prior`.
"""
