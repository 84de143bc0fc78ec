"""Warns of limits that the audit cannot judge."""

from collections.abc import Mapping

import numpy as np

from apcopt.controller.case import Case
from apcopt.errors import listing, notice
from apcopt.plant.history import History
from apcopt.studies.audit.model import AuditModel


def notice_ideals(
    case: Case, model: AuditModel, ideals: Mapping[str, float], history: History | None
) -> None:
    """A limit that is its own ideal can never be found clamped."""
    logged = history.columns if history else {}
    unstated: dict[bool, list[str]] = {False: [], True: []}
    unused = []
    for limit, real in zip(model.limits.itertuples(), model.optimizer.now.limits[0], strict=True):
        name, is_added = limit.label, limit.kind == "added"
        stated = (
            name in ideals if is_added else f"ideal_{limit.side}" in case.filed.given(limit.name)
        )
        stated |= (limit.name, f"ideal_{limit.side}") in case.fixed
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
