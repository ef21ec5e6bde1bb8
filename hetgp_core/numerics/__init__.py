"""Linear algebra, quadrature and Newton steps. Nothing here knows of a model."""
