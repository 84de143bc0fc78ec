"""The studies. Each has a Pyomo builder (model.py), an analysis and a result."""
