"""Solver benchmarking: one model on each solver, alone."""
