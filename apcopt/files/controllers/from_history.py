"""Fills in a draft with what a history can tell: tags, last readings, and first ideals."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from apcopt.errors import listing, notice
from apcopt.files.controllers.ccf_fields import BAD
from apcopt.files.controllers.draft import Draft, Entry
from apcopt.files.controllers.tag_roles import candidates, switches
from apcopt.files.tables.cells import Names
from apcopt.plant.fields import SIDES
from apcopt.plant.plant import Plant

Tags = Mapping[str, pd.Series]
Chosen = dict[str, str]  # field -> tag

# A limit was held for long if for this share of the history, or for so many hours.
_LONG_SHARE, _LONG_HOURS = 0.05, 72.0
_WILD = 1e6  # times a tag's usual size: an instrument's fault that nothing flagged


def fill_from_history(draft: Draft, tags: Tags) -> None:
    chosen = _choose_tags(draft, tags)
    for name, found in chosen.items():
        _last_readings(draft.entries[name], {field: tags[tag] for field, tag in found.items()})
    plant = draft.plant()
    times = [readings.index for readings in tags.values() if len(readings)]
    for name, found in chosen.items() if times else ():
        readings = {field: tags[tag] for field, tag in found.items()}
        _first_ideals(draft.entries[name], readings, plant, max(index[-1] for index in times))
    used = {tag for found in chosen.values() for tag in found.values()}
    unused = [tag for tag in tags if tag not in used and tag != draft.on_tag]
    _choose_switch(draft, unused, tags)
    if unused := [tag for tag in unused if tag != draft.on_tag]:
        draft.notes.append(f"Tags of the history that are not used: {listing(unused)}.")
        notice(draft.notes[-1])


def _choose_tags(draft: Draft, tags: Tags) -> dict[str, Chosen]:
    """A tag that the draft names wins over a guess, if the history has it."""
    names = Names(tags)
    chosen = {
        name: {
            field.removesuffix("_tag"): tag
            for field, item in entry.fields.items()
            if field.endswith("_tag") and (tag := names.find(item))
        }
        for name, entry in draft.entries.items()
    }
    taken = {tag for found in chosen.values() for tag in found.values()}
    sections = {name: entry.section for name, entry in draft.entries.items()}
    aliases = [(name, found["value"]) for name, found in chosen.items() if "value" in found]
    found = candidates((tag for tag in tags if tag not in taken), sections, aliases)
    found = {
        (name, field): tags for (name, field), tags in found.items() if field not in chosen[name]
    }
    claims = Counter(tag for likeliest in found.values() for tag in likeliest)
    for (name, field), likeliest in found.items():
        entry, tag = draft.entries[name], likeliest[0]
        if len(likeliest) > 1 or claims[tag] > 1:
            doubt = (
                " or ".join(likeliest) if len(likeliest) > 1 else f"{tag}, which fits others too"
            )
            entry.doubts[f"{field}_tag" if "ideal" not in field else field] = doubt
            continue
        is_usual = tag == (name if field == "value" else f"{name}.{field}")
        if field == "active" and not is_usual and set(tags[tag].dropna()) == {0}:
            # Many status codes are 0 when all is well.
            entry.doubts["active_tag"] = f"{tag}, but that is always 0, which means out of service"
            continue
        chosen[name][field] = tag
        if "ideal" not in field and (not is_usual or f"{field}_tag" in entry.fields):
            entry.offer({f"{field}_tag": tag}, "by name")
    return chosen


def _choose_switch(draft: Draft, unused: list[str], tags: Tags) -> None:
    found = [] if Names(tags).find(draft.on_tag) else switches(unused)
    if len(found) == 1:
        draft.on_tag = found[0]
    elif found:
        draft.notes.append(f"on_tag is left blank: it may be {' or '.join(found)}.")
        notice(draft.notes[-1])


def _good(readings: pd.Series, field: str) -> pd.Series:
    """As a low limit, the historians' mark of a bad reading also means none."""
    good = readings.dropna()
    good = good if field.endswith("low") else good[~good.isin(BAD)]
    if field in ("value", "setpoint") and (good != 0).any():
        good = good[good.abs() <= _WILD * good[good != 0].abs().median()]
    return good


def _last_readings(entry: Entry, readings: Tags) -> None:
    good = {field: _good(found, field) for field, found in readings.items()}
    last = {field: float(found.iloc[-1]) for field, found in good.items() if len(found)}
    setpoint = ["setpoint"] if "setpoint_rank" in entry.fields else []
    for together in (["value"], SIDES, setpoint, ["ideal_low", "ideal_high"]):
        if fields := {field: last[field] for field in together if field in last}:
            # Where the configuration named the tags, nothing was guessed.
            tags = {f"{field}_tag" for field in fields}
            is_known = tags <= entry.fields.keys() - entry.guesses.keys()
            ground = "engineering limits" if "ideal_low" in together else "last reading"
            entry.offer(fields, "" if is_known else ground)


def _first_ideals(entry: Entry, readings: Tags, plant: Plant, end: pd.Timestamp) -> None:
    """The limits' own past beats engineering limits in a history, but not those of a .ccf."""
    ideals = {}
    for side in SIDES:
        ideal = f"ideal_{side}"
        if side not in readings or (ideal in entry.fields and ideal not in readings):
            continue
        limits = _good(readings[side], side)
        if len(limits):
            hours = np.diff((limits.index.append(pd.Index([end])) - end) / pd.Timedelta(hours=1))
            lifted = plant.out_of_reach(entry.name, side, limits.to_numpy())
            kept = ~lifted if not lifted.all() else lifted
            ideals[ideal] = _widest(limits.to_numpy()[kept], hours[kept], side)
    if ideals:
        entry.offer(ideals, "the widest limits that were held for long")


def _widest(limits: np.ndarray, hours: np.ndarray, side: str) -> float:
    order = np.argsort(limits if side == "low" else -limits)
    held = np.cumsum(hours[order])  # how long the limit was at least this wide
    return float(limits[order][np.searchsorted(held, min(_LONG_SHARE * held[-1], _LONG_HOURS))])
