"""Limit audits and other studies for industrial model predictive controllers, on Pyomo."""

import lazy_loader

from apcopt.resources import VERSION

__version__ = VERSION

# Loaded on first use, so that `apcopt --help` does not pay for Pyomo and pandas.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
