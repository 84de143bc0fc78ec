"""Finds problem files, and reads one whatever its format, encoding and compression.

HiGHS has readers for these formats, but they pass over damage: an entry for an unknown row is
dropped, and the file is reported as read. A benchmark would then time another problem.
"""

import math
from pathlib import Path

from apcopt.errors import InputError, listing, notice
from apcopt.files import limits
from apcopt.files.problems.lp import read_lp
from apcopt.files.problems.mps import read_mps
from apcopt.files.problems.program import MathProgram, quoted
from apcopt.files.tables.archives import Unpacker, packing
from apcopt.files.tables.text import read_text

_READERS = {".mps": read_mps, ".qps": read_mps, ".lp": read_lp}
_MOST_BYTES = 200 * limits.MB  # of text; as a Pyomo model it takes some twenty times as much


def is_problem_file(path: Path) -> bool:
    """Whether its name ends in .mps, .qps or .lp, with or without .gz."""
    return _unpacked(path).suffix.lower() in _READERS


def problem_name(path: Path) -> str:
    """The file's name without those endings."""
    return _unpacked(path).stem


def problem_files(folder: Path) -> list[Path]:
    """The problem files in a folder and those below it. Other files are named in a notice."""
    files = [
        path
        for path in sorted(folder.rglob("*"))
        if not path.is_dir() and not any(part[0] == "." for part in path.relative_to(folder).parts)
    ]
    found = [path for path in files if is_problem_file(path)]
    others = [path.relative_to(folder) for path in files if not is_problem_file(path)]
    if found and others:
        notice(f"{folder}: passed over {listing(others)}. Only .mps, .qps and .lp files are read.")
    return found


def read_problem(path: Path) -> MathProgram:
    """The program in an MPS, QPS or LP file. Raises InputError, with the line if there is one."""
    if packing(path) == "gzip":
        copies = Unpacker().members(path, lambda name, size: True)
        (text,) = [read_text(copy, _MOST_BYTES) for copy, _ in copies]
    else:
        text = read_text(path, _MOST_BYTES)
    program = _READERS[_unpacked(path).suffix.lower()](text.removesuffix("\x1a"))  # DOS's last byte
    if not program.columns:
        raise InputError("it has no variables. Check that it is the right file.")
    if math.isinf(program.constant):
        raise InputError("the constant of its objective is infinite. Correct it.")
    for named in (program.columns, program.rows):
        for name, item in named.items():
            if not (item.lower < math.inf and item.upper > -math.inf):
                raise InputError(f"{quoted(name)} is required to be infinite. Correct its bound.")
    return program


def _unpacked(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path
