"""Writes a plant as a synthetic DMCplus model, .mdl, and controller configuration, .ccf.

    python -m benchmarks.dmcplus fcc FOLDER

The files follow the layouts that apcopt reads. They are not from, or for, a real controller.
"""

import math
import sys
from pathlib import Path
from typing import Any

import numpy as np

import apcopt
from apcopt import Plant

_TAG_WIDTH = 13
_LINE_WIDTH = 80


def write_controller(plant: Plant, folder: Path, stem: str = "unit") -> Path:
    """Write STEM.mdl and STEM.ccf, and give the path of the second."""
    folder.mkdir(parents=True, exist_ok=True)
    files = {"mdl": mdl_text(plant), "ccf": ccf_text(plant, f"{stem}.mdl")}
    for suffix, text in files.items():
        (folder / f"{stem}.{suffix}").write_text(text, "cp1252", newline="\r\n")
    return folder / f"{stem}.ccf"


def model_tags(plant: Plant) -> dict[str, str]:
    """The names; or, where any is too long for a model, what stands before the first dash."""
    names = [*plant.gains.columns, *plant.gains.index]
    fit = all(len(name) <= _TAG_WIDTH for name in names)
    tags = {name: name if fit else name.partition("-")[0][:_TAG_WIDTH] for name in names}
    if len(set(tags.values())) < len(names):
        raise ValueError(f"the names do not differ in their first {_TAG_WIDTH} letters")
    return tags


def mdl_text(plant: Plant, coefficients: int = 30) -> str:
    """The gains before their multipliers. Without dynamics, each arrives within a minute."""
    tags, gains, ramps = model_tags(plant), plant.stated_gains, plant.cvs.ramp
    minutes = math.ceil(max(plant.dynamics.settling if plant.dynamics else 0, coefficients))
    times = np.linspace(0, minutes, coefficients + 1)[1:]
    shares = plant.dynamics.shares(times) if plant.dynamics else np.ones((len(times), 1, 1))
    curves = shares * gains.to_numpy()
    curves[:, ramps] = curves[:, ramps].cumsum(axis=0) * times[0]
    units = {name: plant.given(name).get("units", "")[:12] for name in tags}
    sizes = (0, *reversed(gains.shape), coefficients, 3 * coefficients)
    lines = [f"Synthetic: {plant.name}", *(f"{size:12}" for size in sizes)]
    lines += [f"{minutes:16.6f}", f"{9896:16.6f}"]
    lines += [f"{-999:16.6f}{'':20}{tags[name]:13}{units[name]:12}" for name in gains.columns]
    for cv, row in gains.iterrows():
        counts = f"{int(ramps[cv]):6}{np.count_nonzero(row):6}"
        lines.append(f"{0:16.6f}{'':20}{tags[cv]:13}{units[cv]:12}{counts}")
    for i, cv in enumerate(gains.index):
        lines += [f"{tags[cv]:13}{units[cv]:13}{int(ramps[cv]):4}{0:14.6f}", *[f"{0:16.6f}"] * 10]
        for j, name in enumerate(gains.columns):
            lines.append(f"{tags[name]:13}{units[name]:13}{gains.iat[i, j]:43.15e}")
            numbers = [f"{number:15.6e}" for number in curves[:, i, j]]
            lines += ["".join(numbers[k : k + 5]) for k in range(0, coefficients, 5)]
    return "\n".join(lines) + "\n"


def ccf_text(plant: Plant, mdl: str) -> str:
    """What the `lp` optimizer uses. A CV's cost is passed on to the MVs, as a .ccf has none."""
    tags, cvs = model_tags(plant), plant.cvs
    passed_on = (cvs.cost * ~cvs.ramp) @ plant.mv_gains
    lines = ["CCF_Version 1", "[COMMENT]", f"Synthetic: {plant.name}", "[CONFIG]"]
    lines += _entry("MDLNAM", mdl)
    lines += ["[GENERAL]", *_entry("ONSTS", 1, plant.on_tag)] if plant.on_tag else []
    for name, row in [*plant.mvs.iterrows(), *plant.dvs.iterrows()]:
        entries = _input_entries(row, passed_on[name]) if name in passed_on else _dv_entries(row)
        entries["TYPMOV"] = plant.given(name).get("typical_move", "")
        factors = enumerate(plant.multipliers[name], 1)
        entries |= {f"GMULT{k:03}": factor for k, factor in factors if factor != 1}
        lines += _section(f"IND:{tags[name]}", entries)
    for name, row in cvs.iterrows():
        lines += _section(f"DEP:{tags[name]}", _cv_entries(row))
    return "\n".join(lines) + "\n"


def _dv_entries(row: Any) -> dict[str, Any]:
    return {
        "DESCIND": row.description,
        "ENGIND": row.units,
        "ISFF": 1,
        "VIND": (row.value, row.value_tag or row.name),
        "LLINDM": row.low,
        "ULINDM": row.high,
        "XFORM": _transform(row["transform"]),
    }


def _input_entries(row: Any, passed_on: float) -> dict[str, Any]:
    return _dv_entries(row) | {
        "ISFF": 0,
        "LLINDM": _limit(row, "low"),
        "ULINDM": _limit(row, "high"),
        "LMVENG": row.ideal_low,
        "UMVENG": row.ideal_high,
        "LPCRIT": int(row.move_cost > 0),
        "CST": row.move_cost or row.cost + passed_on,
        "SSSTEP": row.max_step,
        "SRVIND": (1, row.active_tag) if row.active_tag else "",
        "SSMAN": (row.value, row.target_tag) if row.target_tag else "",
    }


def _cv_entries(row: Any) -> dict[str, Any]:
    entries = {
        "DESCDEP": row.description,
        "ENGDEP": row.units,
        "DEP": (row.value, row.value_tag or row.name),
        "LDEPTG": _limit(row, "low"),
        "UDEPTG": _limit(row, "high"),
        "LDPENG": row.ideal_low,
        "UDPENG": row.ideal_high,
        "ISRAMP": int(row.ramp),
        "XFORM": _transform(row["transform"]),
        "SRVDEP": (1, row.active_tag) if row.active_tag else "",
        "SSDEP": (row.value, row.target_tag) if row.target_tag else "",
    }
    for side, end in (("low", "L"), ("high", "U")):
        entries[f"CVRANK{end}"] = int(row[f"rank_{side}"])
        entries[f"ECELP{end}"] = row[f"ece_{side}"]
        entries[f"CVLPQ{end}"] = int(row.give_up == "quadratic")
        if not math.isnan(row.setpoint_rank):
            entries |= {"ETCSWC": 1, f"ETCR{end}": int(row.setpoint_rank)}
            entries["ETCV"] = (row.setpoint, row.setpoint_tag or f"{row.name}.setpoint")
    return entries


def _limit(row: Any, side: str) -> tuple[float, str]:
    return row[side], row[f"{side}_tag"] or f"{row.name}.{side}"


def _transform(written: Any) -> str:
    if isinstance(written, tuple):
        return f"PWLN {len(written)} " + " ".join(f"{x!r} {y!r}" for x, y in written)
    return written.upper() if isinstance(written, str) else ""


def _section(title: str, entries: dict[str, Any]) -> list[str]:
    lines = [f"[{title}]"]
    for name, item in entries.items():
        lines += _entry(name, *item) if isinstance(item, tuple) else _entry(name, item)
    return lines


def _entry(name: str, value: Any, tag: str = "") -> list[str]:
    """No line for what is absent, and several for what is long."""
    if value == "" or (isinstance(value, float) and not math.isfinite(value)):
        return []
    kind = f"CH({len(value)})" if isinstance(value, str) else "I4" if type(value) is int else "R4"
    text = f"{value:.12g}" if kind == "R4" else value
    connection = f'""::"{tag}":DBVL:' if tag else ""
    line = f".{name}~~~{'READ' if tag else 'LOCAL'}~~~{kind}~~~{text}~~~{connection}"
    parts = [line[k : k + _LINE_WIDTH] for k in range(0, len(line), _LINE_WIDTH)]
    return '"---\n"'.join(parts).split("\n")


if __name__ == "__main__":
    case, folder = sys.argv[1:]
    found = apcopt.load(case)
    assert isinstance(found, Plant)
    print(write_controller(found, Path(folder), Path(case).stem))
