"""The parts of a series' prior: those with states, and those that scale them."""
