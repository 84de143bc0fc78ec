"""The active-set warm start: solves a run of like problems, each from the answer before."""
