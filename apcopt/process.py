"""Settings for a process that is all apcopt's: the command line's, or a worker's.

A library must not change its caller's process, so no function of a study calls this.
"""

import ctypes
import gc
import importlib.util
import sys
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h
_KEPT_BYTES, _LARGEST_KEPT = 256 * 2**20, 32 * 2**20  # the second is the most that glibc allows


def tune_process() -> None:
    """Make it quicker to load the libraries and to work through a history. No result changes."""
    # Loading Pyomo and pandas makes some 200,000 objects that all stay; scanning them is wasted.
    gc.set_threshold(300_000)

    # Each chunk of samples frees the arrays that the next one needs again. Memory that goes back
    # to the system in between costs a page fault for every page.
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT)
            mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)

    # SciPy copies all of NumPy's names, and so would load its wrapper of Fortran code.
    _load_on_first_use("numpy", "f2py")

    # As soon as SciPy loads, Pyomo loads scipy.stats, which takes as long as Pyomo itself.
    # SciPy loads its parts on first use anyway, so nothing is lost if that hook is off.
    from pyomo.common import dependencies

    with suppress(AttributeError):  # SciPy is loaded already, or Pyomo has changed
        dependencies.scipy._indicator_flag._callback = None


def _load_on_first_use(package: str, name: str) -> None:
    if f"{package}.{name}" in sys.modules:
        return
    spec = importlib.util.find_spec(f"{package}.{name}")
    if spec and spec.loader:
        spec.loader = importlib.util.LazyLoader(spec.loader)
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        setattr(sys.modules[package], name, module)
