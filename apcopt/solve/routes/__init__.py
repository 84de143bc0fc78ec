"""The ways to solve a model: compiled to arrays, or nonlinear."""
