"""Drafts a plant from a controller's configuration and the model that it names."""

import re
from collections import defaultdict
from pathlib import Path

from apcopt.errors import InputError, listing, located, notice, suggest
from apcopt.files.controllers.ccf import Section, read_ccf
from apcopt.files.controllers.ccf_fields import Copy
from apcopt.files.controllers.draft import Draft, Entry
from apcopt.files.controllers.gains import read_gains
from apcopt.files.tables.cells import Names, key
from apcopt.files.tables.text import beside, reading
from apcopt.plant.fields import CV, validate
from apcopt.plant.records import ranks_in_use

CAUTION = (
    "The .ccf layout is known from one public reader's account, not from a real file. The proof "
    "of this copy is the audit's fidelity check, on a history that logs the controller's targets."
)
_ASSIGNED = re.compile(r"(?:^|~~~)([^=~<>!]+)=(?!=)")


def draft_from_ccf(path: Path) -> Draft:
    with located(path):
        sections, last = read_ccf(path)
        mdl = _find_model(path, sections)
    model = read_gains(mdl)
    draft = Draft(path.stem, mdl, model, {}, notes=[CAUTION])
    with located(path):
        inputs = _matched(sections, "IND", list(model.gains.columns), mdl, last)
        cvs = _matched(sections, "DEP", list(model.gains.index), mdl, last)
        gaps = _copy_variables(draft, inputs | cvs, list(cvs))
        if not any(draft.section("mvs")):
            line = next(iter(inputs.values())).line
            raise InputError(f"line {line}: every input has ISFF set, so there is no MV. Check it.")
    if list(cvs) != list(model.gains.index) and draft.multipliers:
        draft.notes.append("The CVs are not in the model's order. Check the multipliers.")
    for name, gap in [*_one_kind_a_rank(draft), *_calculated(sections, draft)]:
        gaps[gap].append(name)
    for gap, names in gaps.items():
        notice(f"{listing(names, most=30)}: {gap}.")
        for name in names:
            draft.entries[name].notes.append(gap)
    _note_the_rest(sections, draft)
    for note in draft.notes:
        notice(note)
    return draft


def _find_model(path: Path, sections: list[Section]) -> Path:
    """The controller's own folder is seldom at hand, so the model may lie beside the file."""
    named = [section.settings.pop("MDLNAM") for section in sections if "MDLNAM" in section.settings]
    written = named[-1].value.strip('"') if named else ""
    name = re.split(r"[\\/:]", written)[-1] or path.stem
    name += "" if name.lower().endswith(".mdl") else ".mdl"
    with reading(path):
        models = sorted(file for file in path.parent.iterdir() if file.suffix.lower() == ".mdl")
    found = [file for file in models if key(file.name) == key(name)]
    # A path of the controller's machine is never opened, only one below this folder.
    if re.fullmatch(r"(\w[\w .-]{0,99}[\\/]){1,9}[\w .-]{1,99}\.mdl", written, re.IGNORECASE):
        found = [file for file in [beside(path, written)] if file.is_file()] or found
    if not found:
        said = (
            f"line {named[-1].line}: MDLNAM names" if named else "line 1: with no MDLNAM, it needs"
        )
        hint = suggest(name, [file.name for file in models])
        raise InputError(
            f"{said} the model '{name}', which is not beside it. Copy it there. {hint}"
        )
    if not written:
        notice(f"{path} has no MDLNAM, so its model was taken to be {found[0].name}.")
    return found[0]


def _matched(
    sections: list[Section], kind: str, tags: list[str], mdl: Path, last: int
) -> dict[str, Section]:
    """The section of each of the model's inputs, or CVs, in the order of the configuration."""
    names, found = Names(tags), {}
    for section in sections:
        if section.kind == kind:
            if not (name := names.find(section.name)):
                raise InputError(
                    f"line {section.line}: [{kind}:{section.name}] is not in {mdl.name}. Check "
                    f"that the two files belong together. {suggest(section.name, tags)}"
                )
            found[name] = section
    if absent := [f"[{kind}:{tag}]" for tag in tags if tag not in found]:
        raise InputError(
            f"the file ends at line {last} without {listing(absent)}, which {mdl.name} has. "
            "It was cut short, or belongs to another model; export it again."
        )
    return found


def _copy_variables(
    draft: Draft, sections: dict[str, Section], cvs: list[str]
) -> dict[str, list[str]]:
    """Fill in the draft, and give what is not modelled, each with its variables."""
    gaps: dict[str, list[str]] = defaultdict(list)
    for name, section in sections.items():
        kind = "cvs" if section.kind == "DEP" else "mvs"
        draft.entries[name] = entry = Entry(name, kind, dict(draft.model.fields[name]))
        copy = Copy(section, entry)
        unknown, tuning = copy.run(cvs)
        for cv, factor in copy.multipliers.items():
            draft.multipliers.setdefault(cv, {})[name] = factor
        if section.strays:
            copy.gaps.append(f"line {listing(section.strays)} is no entry, and is not used")
        if unknown:
            copy.gaps.append(f"not modelled: {', '.join(unknown)}")
        if tuning:
            copy.gaps.append(f"dynamic tuning, which sets no target: {', '.join(tuning)}")
        for gap in copy.gaps:
            gaps[gap].append(name)
    return gaps


def _one_kind_a_rank(draft: Draft) -> list[tuple[str, str]]:
    """Where a rank mixes the two kinds of give-up, all its CVs take the quadratic one."""
    cvs = list(draft.section("cvs"))
    changed: list[tuple[str, str]] = []
    while True:
        ranks = {cv.name: ranks_in_use(validate(CV, cv.fields, cv.name).filled()) for cv in cvs}
        squared = {rank for cv in cvs if "give_up" in cv.fields for rank in ranks[cv.name]}
        mixed = [cv for cv in cvs if "give_up" not in cv.fields and ranks[cv.name] & squared]
        if not mixed:
            return changed
        for cv in mixed:
            cv.offer({"give_up": "quadratic"}, "a rank has one kind")
            changed.append((cv.name, "it gives up quadratically here, as others of its rank do"))


def _calculated(sections: list[Section], draft: Draft) -> list[tuple[str, str]]:
    """The variables that a calculation writes to. What it writes elsewhere is noted."""
    lines = [line for section in sections if section.kind == "CALC" for line in section.text]
    targets = dict.fromkeys(found.strip() for line in lines for found in _ASSIGNED.findall(line))
    if lines:
        written = f" They write to {listing(targets, most=30)}." if targets else ""
        draft.notes.append(f"The calculations of [CALC] are not run.{written}")
    return [
        (name, f"a calculation overwrites {target}; the file's figure is used")
        for name in draft.entries
        for target in targets
        if re.search(rf"(?<![\w-]){re.escape(name)}(?![^\W_]|-)", target, re.IGNORECASE)
    ]


def _note_the_rest(sections: list[Section], draft: Draft) -> None:
    for section in sections:
        if section.kind in ("IND", "DEP", "CALC", "COMMENT"):
            continue
        if section.kind != "SUB" and (switch := section.settings.get("ONSTS")) and switch.tag:
            draft.on_tag = section.settings.pop("ONSTS").tag
        title = f"[{section.kind}:{section.name}]" if section.name else f"[{section.kind}]"
        left = [*section.settings, *(f"line {line}" for line in section.strays)]
        if section.kind == "SUB":
            draft.notes.append(f"The sub-controller {title} is not modelled: all run as one.")
        elif left:
            draft.notes.append(f"Not modelled in {title}: {listing(left, most=100)}.")
