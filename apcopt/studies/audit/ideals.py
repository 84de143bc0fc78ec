"""Warns of limits that the audit cannot judge."""

from collections.abc import Mapping

import numpy as np

from apcopt.controller.case import Case
from apcopt.controller.limits import label
from apcopt.controller.samples import mode_table
from apcopt.errors import listing, notice, warn
from apcopt.plant.history import ECONOMICS, MODE, History, Key
from apcopt.studies.audit.model import AuditModel


def notice_ideals(
    case: Case, model: AuditModel, ideals: Mapping[str, float], history: History | None
) -> None:
    """A limit that is its own ideal can never be found clamped."""
    logged = history.columns if history else {}
    unstated: dict[bool, list[str]] = {False: [], True: []}
    unused, by_mode = [], mode_table(case.plant)
    changing = {*by_mode, *(key for key in logged if key[1] in ECONOMICS)}
    _warn_of_unknowns(case, logged, {key for key in by_mode if key not in logged})
    for limit, real in zip(model.limits.itertuples(), model.optimizer.now.limits[0], strict=True):
        name, is_added = limit.label, limit.kind == "added"
        stated = (
            name in ideals if is_added else f"ideal_{limit.side}" in case.filed.given(limit.name)
        )
        stated |= (limit.name, f"ideal_{limit.side}") in changing or (
            limit.name,
            f"ideal_{limit.side}",
        ) in case.fixed
        exists = np.isfinite(real) or (limit.name, limit.side) in logged
        if exists and not model.optimizer.now.columns.used[limit.Index]:
            unused.append(name)
        elif exists and not stated and limit.kind != "ramp":
            unstated[is_added].append(name)
    if unused:
        notice(f"the optimizer does not use a limit of rank 9999. Not audited: {listing(unused)}.")
    for is_added, fix in ((False, "Add ideal_low and ideal_high."), (True, "Pass ideals=.")):
        if unstated[is_added]:
            notice(
                f"no ideal is stated for {listing(unstated[is_added])}, so the present limit is "
                f"taken as ideal, which can hide a clamp. {fix}"
            )


def _warn_of_unknowns(case: Case, logged: Mapping[Key, np.ndarray], by_mode: set[Key]) -> None:
    """The plant file's own ideal or cost may be that of another grade, or another month."""
    if by_mode - case.fixed and MODE not in logged:
        names = listing(sorted(label(*key) for key in by_mode - case.fixed))
        warn(
            f"the mode is not known, so {names} is as in the plant file, which may not suit the "
            f"mode. Audit a history with {case.plant.mode_tag}, or give it with --set."
        )
    late = [key for key in logged if key[1] in ECONOMICS and np.isnan(logged[key][0])]
    if unread := [label(*key) for key in late if key not in case.fixed]:
        warn(
            f"{listing(unread)} has no reading at the start, so until its first one the plant "
            "file's value is used. Export the reading that was in force then."
        )
