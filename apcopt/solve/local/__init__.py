"""Local optima of nonlinear programs: starting points, scaling and the KKT check."""
