"""Reads the gains, units and ramp flags of a DMCplus model, .mdl."""

import math
import re
from pathlib import Path
from typing import Any

import pandas as pd

from apcopt.errors import listing, notice
from apcopt.files import limits
from apcopt.files.tables.lines import Lines

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_PER_LINE = 5
_RAMP, _PSEUDO_RAMP = "1", "2"


def read_mdl(path: Path) -> tuple[pd.DataFrame, dict[str, dict[str, Any]]]:
    """The gains of dependents (rows) to independents, and the fields that the model gives them."""
    lines = Lines(path, "DMCplus model")
    independents, dependents, coefficients = _read_sizes(lines)
    fields: dict[str, dict[str, Any]] = {}
    inputs = [_read_variable(lines, fields, dependent=False)[0] for _ in range(independents)]
    flags = dict(_read_variable(lines, fields, dependent=True) for _ in range(dependents))
    gains, doubtful = [], []
    for output, flag in flags.items():
        _read_heading(lines, output, f"the curves of '{output}'")
        for _ in range(10):
            _read_numbers(lines, 1, f"a line of zeros under '{output}'")
        curves = [_read_curve(lines, output, name, coefficients) for name in inputs]
        gains.append([gain for gain, _ in curves])
        doubtful += [
            f"{output} to {name}"
            for name, (gain, end) in zip(inputs, curves, strict=True)
            if flag not in (_RAMP, _PSEUDO_RAMP) and not math.isclose(gain, end, rel_tol=0.05)
        ]
    lines.finish()
    if doubtful:
        notice(f"{path}: the gain is not where its curve ends for {listing(doubtful)}. Check it.")
    if pseudo := [name for name, flag in flags.items() if flag == _PSEUDO_RAMP]:
        notice(f"{path}: pseudo-ramps are read as ramps, with slopes for gains: {listing(pseudo)}.")
    return pd.DataFrame(gains, list(flags), inputs), fields


def _read_sizes(lines: Lines) -> tuple[int, int, int]:
    lines.take("a comment", blank=True)
    for _ in range(lines.count("the number of file names", least=0)):
        lines.take("a file name", blank=True)
    independents = lines.count("the number of independents", most=limits.VARIABLES)
    dependents = lines.count("the number of dependents", most=limits.VARIABLES)
    coefficients = lines.count("the number of coefficients")
    for what in ("a count", "the time to steady state", "the style flag"):
        _read_numbers(lines, 1, what)
    return independents, dependents, coefficients


def _read_variable(
    lines: Lines, fields: dict[str, dict[str, Any]], dependent: bool
) -> tuple[str, str]:
    """Add a variable to `fields`, and give its tag and its ramp flag."""
    what = f"the tag of {'a dependent' if dependent else 'an independent'} from column 37"
    line = lines.take(what)
    tag, units, flag = line[36:49].strip(), line[49:61].strip(), line[66:67]
    if not tag or not _NUMBER.fullmatch(line[:36].strip()):
        raise lines.unexpected(what)
    if tag in fields:
        raise lines.unexpected(f"a tag other than '{tag}', which is listed above")
    if dependent and flag not in ("0", _RAMP, _PSEUDO_RAMP):
        raise lines.unexpected(f"the ramp flag of '{tag}' (0, 1 or 2) in column 67")
    fields[tag] = {"units": units} if units else {}
    if dependent and flag != "0":
        fields[tag]["ramp"] = True
    return tag, flag


def _read_heading(lines: Lines, tag: str, what: str) -> str:
    line = lines.take(what)
    if line[:13].strip() != tag:
        raise lines.unexpected(what)
    return line[26:]


def _read_curve(lines: Lines, output: str, name: str, coefficients: int) -> tuple[float, float]:
    """The gain, and the last coefficient of the step response."""
    what = f"the gain of '{output}' to '{name}'"
    gain = _read_heading(lines, name, what).strip()
    if not _NUMBER.fullmatch(gain) or not math.isfinite(float(gain)):
        raise lines.unexpected(what)
    for done in range(0, coefficients, _PER_LINE):
        count = min(_PER_LINE, coefficients - done)
        last = _read_numbers(lines, count, f"{count} coefficients of '{output}' to '{name}'")
    return float(gain), last


def _read_numbers(lines: Lines, count: int, what: str) -> float:
    """Check a line of numbers, and give its last."""
    line = lines.take(what)
    try:
        numbers = [float(word) for word in line.split()]
    except ValueError:
        numbers = []
    if len(numbers) != count:
        raise lines.unexpected(what)
    return numbers[-1]
