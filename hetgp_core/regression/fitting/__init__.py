"""The course of a fit or an update, and the candidates that `auto` compares."""
