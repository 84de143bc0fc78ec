"""Warns of ideals that nobody stated."""

from collections.abc import Mapping

import numpy as np

from apcopt.errors import listing, notice
from apcopt.plant.history import History
from apcopt.plant.plant import Plant
from apcopt.studies.audit.auditor import Auditor
from apcopt.studies.target.limits import label


def notice_default_ideals(
    plant: Plant, auditor: Auditor, ideals: Mapping[str, float], history: History | None
) -> None:
    """A limit that is its own ideal can never be found clamped."""
    logged = history.columns if history else {}
    unstated: dict[bool, list[str]] = {False: [], True: []}
    for limit, real in zip(
        auditor.limits.itertuples(), auditor.optimizer.now.limits[0], strict=True
    ):
        name, is_added = label(limit.name, limit.side), limit.kind == "added"
        stated = name in ideals if is_added else f"ideal_{limit.side}" in plant.given(limit.name)
        exists = np.isfinite(real) or (limit.name, limit.side) in logged
        if exists and not stated and limit.kind != "ramp":
            unstated[is_added].append(name)
    for is_added, fix in ((False, "Add ideal_low and ideal_high."), (True, "Pass ideals=.")):
        if unstated[is_added]:
            notice(
                f"no ideal is stated for {listing(unstated[is_added])}, so the present limit is "
                f"taken as ideal, which can hide a clamp. {fix}"
            )
