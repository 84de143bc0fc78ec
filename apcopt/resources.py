"""The version, and where the example models and the default solvers.yaml are."""

from pathlib import Path

VERSION = "1.2.0"

_PACKAGE = Path(__file__).resolve().parent
# A wheel carries them in apcopt/bundled; a checkout has them beside the package.
_ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled/models").is_dir() else _PACKAGE.parent

MODELS = _ROOT / "models"
SOLVERS = _ROOT / "solvers.yaml"
SETUP = _ROOT / "setup.cfg"  # only in a checkout
