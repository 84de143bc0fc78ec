"""Where the example models and the default solvers.yaml are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
# A wheel carries them in apcopt/bundled; a checkout has them beside the package.
_ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent

MODELS = _ROOT / "models"
SOLVERS = _ROOT / "solvers.yaml"
