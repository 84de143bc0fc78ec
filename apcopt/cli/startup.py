"""Spares a command the part of Python's start-up that it does not need."""

import gc
from contextlib import suppress


def quicken() -> None:
    """For the command line alone: a library must not change its caller's process."""
    # Loading Pyomo and pandas makes a million objects that all stay; scanning them is wasted.
    gc.set_threshold(100_000)

    # As soon as SciPy loads, Pyomo loads scipy.stats, which takes as long as Pyomo itself.
    # SciPy loads its parts on first use anyway, so nothing is lost if that hook is off.
    from pyomo.common import dependencies

    with suppress(AttributeError):  # SciPy is loaded already, or Pyomo has changed
        dependencies.scipy._indicator_flag._callback = None
