"""Options and rows out of a request."""
