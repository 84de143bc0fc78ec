"""The runner: solves, checks and re-solves any Pyomo model. It knows nothing of plants."""
