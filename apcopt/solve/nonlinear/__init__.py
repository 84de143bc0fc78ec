"""The route for smooth nonlinear models."""
