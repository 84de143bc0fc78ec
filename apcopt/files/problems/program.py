"""A linear or quadratic program as a file states it, with the file's own names."""

import math
import re
from dataclasses import dataclass, field

from apcopt.errors import InputError

INFINITE = 1e20  # as in HiGHS and CPLEX; files write "no bound" as 1e20 or 1e30
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|inf(inity)?)", re.I | re.ASCII)


@dataclass
class ProgramColumn:
    """A variable. Both formats take it to be non-negative unless they say otherwise."""

    lower: float = 0.0
    upper: float = math.inf
    integer: bool = False


@dataclass
class ProgramRow:
    """The constraint lower ≤ Σ coefficient × column ≤ upper, with `terms` by column name."""

    terms: dict[str, float] = field(default_factory=dict)
    lower: float = -math.inf
    upper: float = math.inf


@dataclass
class MathProgram:
    """The objective is constant + Σ cost[j] xⱼ + Σ quadratic[i, j] xᵢ xⱼ, with no factor of ½.

    `doubts` says where solvers read this file in different ways, and which way was taken.
    """

    columns: dict[str, ProgramColumn] = field(default_factory=dict)
    rows: dict[str, ProgramRow] = field(default_factory=dict)
    cost: dict[str, float] = field(default_factory=dict)
    quadratic: dict[tuple[str, str], float] = field(default_factory=dict)
    constant: float = 0.0
    maximize: bool = False
    doubts: list[str] = field(default_factory=list)


class LineError(InputError):
    """A fault on one line of a problem file."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")
        self.line = line


def bound(word: str) -> float:
    """A number that may be infinite. Fortran's exponent, as in 1.5D+3, is read too."""
    if not _NUMBER.fullmatch(word):
        raise InputError(f"expected a number, found {quoted(word)}. Write it as in -1.5 or 2e3.")
    value = float(word.lower().replace("d", "e"))
    return value if abs(value) < INFINITE else math.copysign(math.inf, value)


def coefficient(word: str) -> float:
    """A number that must be finite."""
    if math.isinf(value := bound(word)):
        raise InputError(f"the coefficient {quoted(word)} is infinite. Keep it below {INFINITE:g}.")
    return value


def quoted(words: str) -> str:
    """A piece of the file for a message. In a damaged file it may be of any length."""
    return f"'{words[:40]}...'" if len(words) > 40 else f"'{words}'"


def unsupported(what: str) -> InputError:
    """The error for a part of the format that is left out: without it the problem is another."""
    return InputError(
        f"it has {what}, which apcopt does not read. Give a problem with linear constraints, "
        "and continuous or integer variables."
    )


def cut_short(last_word: str) -> InputError:
    """The error for a file without its closing keyword, the only sign that it is whole."""
    return InputError(
        f"it has no {last_word} line, so it may be cut short. Copy it again or, if it is whole, "
        "add that line."
    )
