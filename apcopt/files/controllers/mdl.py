"""Reads the gains, curves, units and ramp flags of a DMCplus model, .mdl, and scales one."""

import math
import re
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from apcopt.errors import listing, located, notice
from apcopt.files import limits
from apcopt.files.tables.cells import Names
from apcopt.files.tables.lines import Lines
from apcopt.files.tables.text import read_text, reading
from apcopt.plant.dynamics import Curves

Fields = dict[str, dict[str, Any]]

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_PER_LINE = 5
_RAMP, _PSEUDO_RAMP = "1", "2"


class _Mdl:
    """The whole file, checked, with the lines on which each pair stands."""

    def __init__(self, path: Path) -> None:
        lines = Lines(path, "DMCplus model")
        independents, dependents, self.coefficients, self.minutes = _read_sizes(lines)
        self.fields: Fields = {}
        self.inputs = [_read_variable(lines, self.fields, False)[0] for _ in range(independents)]
        self.flags = dict(_read_variable(lines, self.fields, True) for _ in range(dependents))
        self.places: dict[tuple[str, str], range] = {}
        gains, curves = [], []
        for output in self.flags:
            _read_heading(lines, output, f"the curves of '{output}'")
            for _ in range(10):
                _read_numbers(lines, 1, f"a line of zeros under '{output}'")
            for name in self.inputs:
                gains.append(_read_gain(lines, output, name))
                first = lines.number - 1
                curves.append(_read_curve(lines, output, name, self.coefficients))
                self.places[output, name] = range(first, lines.number)
        lines.finish()
        self.gains = np.reshape(gains, (dependents, independents))
        self.responses = np.reshape(curves, (dependents, independents, -1)).transpose(2, 0, 1)


def read_mdl(path: Path) -> tuple[pd.DataFrame, Fields, Curves | None]:
    """The gains of dependents (rows) to independents, the fields of each, and the curves."""
    model = _Mdl(path)
    outputs, responses = list(model.flags), model.responses
    ramps = np.array([flag != "0" for flag in model.flags.values()])
    ends = responses[-1]
    apart = np.abs(model.gains - ends) > 0.05 * np.maximum(np.abs(model.gains), np.abs(ends))
    if doubtful := [
        f"{outputs[i]} to {model.inputs[j]}" for i, j in np.argwhere(apart) if not ramps[i]
    ]:
        notice(f"{path}: the gain is not where its curve ends for {listing(doubtful)}. Check it.")
    if pseudo := [name for name, flag in model.flags.items() if flag == _PSEUDO_RAMP]:
        notice(f"{path}: pseudo-ramps are read as ramps, with slopes for gains: {listing(pseudo)}.")
    responses[:, ramps] = np.diff(responses[:, ramps], axis=0, prepend=0.0)
    curves = None
    if model.minutes > 0:
        curves = Curves(outputs, model.inputs, model.minutes / model.coefficients, responses)
    else:
        notice(f"{path}: it gives no time to steady state, so its curves are not used.")
    return pd.DataFrame(model.gains, outputs, model.inputs), model.fields, curves


def scaled_mdl(path: Path, factors: pd.DataFrame) -> bytes:
    """That file with each gain and its curve times its factor, and all else as it is."""
    with located(path):
        model = _Mdl(path)
        with reading(path):
            content = path.read_bytes()
        if b"\0" in content[:100]:  # saved again as UTF-16, which DMCplus never writes
            content = read_text(path, limits.DMCPLUS_BYTES).encode("cp1252", "replace")
    lines = content.splitlines(keepends=True)
    outputs, inputs = Names(model.flags), Names(model.inputs)
    numbers = factors.to_numpy(float)
    for i, j in np.argwhere(np.isfinite(numbers) & (numbers != 1)):
        first, *rest = model.places[
            outputs.spell(factors.index[i]), inputs.spell(factors.columns[j])
        ]
        lines[first] = _scaled(lines[first], rb" *[-+.\deE]+(?=\s*$)", numbers[i, j])
        for k in rest:
            lines[k] = _scaled(lines[k], rb" *[-+.\deE]+", numbers[i, j])
    return b"".join(lines)


def _scaled(line: bytes, pattern: bytes, factor: float) -> bytes:
    """Each number keeps its columns, its decimals and the length of its exponent."""

    def scale(found: re.Match[bytes]) -> bytes:
        old = found[0].decode()
        if float(old) == 0:
            return found[0]
        mantissa, _, exponent = old.lower().partition("e")
        decimals = max(len(mantissa.partition(".")[2]), 6)
        digits, _, power = f"{float(old) * factor:.{decimals}e}".partition("e")
        new = f" {digits}{'E' if 'E' in old else 'e'}{int(power):+0{max(len(exponent), 3)}d}"
        return new.rjust(len(old)).encode()

    return re.sub(pattern, scale, line)


def _read_sizes(lines: Lines) -> tuple[int, int, int, float]:
    lines.take("a comment", blank=True)
    for _ in range(lines.count("the number of file names", least=0)):
        lines.take("a file name", blank=True)
    independents = lines.count("the number of independents", most=limits.VARIABLES)
    dependents = lines.count("the number of dependents", most=limits.VARIABLES)
    coefficients = lines.count("the number of coefficients")
    _read_numbers(lines, 1, "a count")
    (minutes,) = _read_numbers(lines, 1, "the time to steady state")
    _read_numbers(lines, 1, "the style flag")
    return independents, dependents, coefficients, minutes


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


def _read_gain(lines: Lines, output: str, name: str) -> float:
    what = f"the gain of '{output}' to '{name}'"
    gain = _read_heading(lines, name, what).strip()
    if not _NUMBER.fullmatch(gain) or not math.isfinite(float(gain)):
        raise lines.unexpected(what)
    return float(gain)


def _read_curve(lines: Lines, output: str, name: str, coefficients: int) -> np.ndarray:
    what = f"coefficients of '{output}' to '{name}'"
    curve: list[float] = []
    for done in range(0, coefficients, _PER_LINE):
        count = min(_PER_LINE, coefficients - done)
        curve += _read_numbers(lines, count, f"{count} {what}")
    return np.array(curve)


def _read_numbers(lines: Lines, count: int, what: str) -> tuple[float, ...]:
    numbers = _numbers(lines.take(what))
    if len(numbers) != count:
        raise lines.unexpected(what)
    return numbers


@lru_cache(maxsize=16)  # most lines of a large model are zeros, or a curve at rest
def _numbers(line: str) -> tuple[float, ...]:
    try:
        numbers = tuple(map(float, line.split()))
    except ValueError:
        return ()
    return numbers if math.isfinite(sum(numbers)) else ()
