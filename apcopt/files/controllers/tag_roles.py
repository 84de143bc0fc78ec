"""Guesses which tag of a history holds which field of which variable, from the names alone."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from apcopt.files.controllers.ccf_fields import ENTRIES
from apcopt.files.tables.cells import key

_ENDINGS = {
    "value": "value val pv sp op out meas",
    "low": "low lo ll lower lowerlimit llim lolim lolm lowlim lowlimit lolimit min "
    "splolm splo pvlo oplolm",
    "high": "high hi hl ul upper upperlimit ulim hlim hilim hilm highlim highlimit hilimit max "
    "sphilm sphi pvhi ophilm",
    "active": "active status sts on onoff service srv",
    "target": "target tgt ss sstarget sstgt ssvalue",
    "setpoint": "setpoint et",
    "predicted": "predicted pred prediction",
    "windup": "windup wdup",
    "ideal_low": "",
    "ideal_high": "",
}
_FIELDS = {ending: field for field, endings in _ENDINGS.items() for ending in endings.split()}
_FIELDS |= {entry.lower(): field for field in _ENDINGS for entry in ENTRIES.get(field, ())}
_FIELDS[""] = "value"
_NOT_OF = {"mvs": ("predicted",), "cvs": ("windup",)}
# A loop has three values. A controller moves the setpoint, and watches the measurement.
_LOOP = {
    "mvs": {"sp": 1, "pv": 2, "op": 2, "out": 2},
    "other": {"pv": 1, "sp": 2, "op": 2, "out": 2},
}
_SWITCHES = ("onsts", "controlleron")
_UNITS = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")


def _bare(text: str) -> str:
    return re.sub(r"[\W_]", "", text)


def _splits(tag: str) -> Iterator[tuple[str, str]]:
    """(stem, ending), each way that the tag can be read. FLOW is not F's low, but F1LOW is F1's."""
    text = key(tag)
    yield _bare(text), ""
    for cut in re.finditer(r"[\W_]+|(?<=\d)(?=[a-z])", text):
        if (ending := _bare(text[cut.end() :])) and ending in _FIELDS:
            yield _bare(text[: cut.start()]), ending


def candidates(
    tags: Iterable[str], sections: Mapping[str, str], aliases: Iterable[tuple[str, str]] = ()
) -> dict[tuple[str, str], list[str]]:
    """{(name, field): its likeliest tags}. More than one, or one in two places, is ambiguous.

    `aliases` are (name, the tag of its value): its other tags may be named after that instead.
    """
    owners: dict[str, list[tuple[str, bool]]] = defaultdict(list)
    for name, spelling in [*zip(sections, sections, strict=True), *aliases]:
        for stem, ending in _splits(spelling):
            if stem and _FIELDS[ending] == "value":
                owners[stem].append((name, bool(ending)))
    ranked: dict[tuple[str, str], dict[str, tuple[int, ...]]] = defaultdict(dict)
    for tag in tags:
        readings = list(_readings(tag, owners, sections))
        best = min((distance for _, _, distance, _ in readings), default=())
        for name, field, distance, order in readings:
            if distance == best:
                ranked[name, field][tag] = (order, *distance)
    return {
        place: [tag for tag, rank in ranks.items() if rank == min(ranks.values())]
        for place, ranks in ranked.items()
    }


def _readings(
    tag: str, owners: Mapping[str, list[tuple[str, bool]]], sections: Mapping[str, str]
) -> Iterator[tuple[str, str, tuple[int, ...], int]]:
    """(name, field, how much had to be cut to match, the ending's place among its like)"""
    text = _UNITS.sub("", tag)
    starts = [0, *(cut.end() for cut in re.finditer(r"[.:/\\!]", text))]  # past servers and areas
    for folders, start in enumerate(starts):
        for stem, ending in [*_splits(text[start:]), *([] if start else _splits(tag))]:
            field = _FIELDS[ending]
            for name, is_stem in owners.get(stem, ()):
                section = sections[name]
                # FIC1.SP has the limits of FIC1, but FIC1.PV is not its value.
                if (is_stem and field == "value") or field in _NOT_OF.get(section, ()):
                    continue
                if section != "dvs" or field == "value":
                    order = _LOOP.get(section, _LOOP["other"]).get(ending, 0)
                    inexact = key(tag) not in (key(name), key(f"{name}.{field}"))
                    yield name, field, (folders, is_stem, bool(ending), inexact), order


def switches(tags: Iterable[str]) -> list[str]:
    """The tags that may be the whole controller's switch."""
    return [tag for tag in tags if _bare(key(tag)).endswith(_SWITCHES)]
