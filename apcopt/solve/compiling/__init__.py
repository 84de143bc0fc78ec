"""From a Pyomo model to scaled arrays, once."""
