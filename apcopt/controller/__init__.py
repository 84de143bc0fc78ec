"""The controller's steady-state optimizer, as the studies use it."""
