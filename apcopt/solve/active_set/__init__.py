"""Solves a run of like problems, each from the answer before."""
