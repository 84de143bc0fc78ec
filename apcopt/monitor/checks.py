"""Now and then, a whole audit of a controller's trailing period.

It gives what no single sample can: the checks of the plant file and of the gains, and the measured
money. It is also the controller's detailed page.
"""

import json
import math
from concurrent.futures import BrokenExecutor, Executor
from dataclasses import dataclass
from typing import Any

from apcopt.files.secrets import hide
from apcopt.monitor.plants import Loaded, apart, worded
from apcopt.monitor.site import Member, Site
from apcopt.monitor.store import Standing, Store
from apcopt.monitor.times import label
from apcopt.studies.audit.analysis import audit
from apcopt.studies.audit.result import HistoryAudit

MONEY = ["joint_economic_loss", "measured_joint_loss", "measured_joint_low", "measured_joint_high"]
_LISTS = ("warnings", "saves")  # kept as JSON
_WARNING = "Warning: "  # what the audit puts before each line that could change its answer


@dataclass(frozen=True, eq=False)
class TrailingAudit:
    """A row of `checks`, and the audit that gave it, unless that failed."""

    row: dict[str, Any]
    result: HistoryAudit | None


def latest(store: Store, controller: int, until: float = math.inf) -> dict[str, Any] | None:
    """The last row of `checks` that ends by this time."""
    query = "SELECT * FROM checks WHERE controller = ? AND end <= ? ORDER BY end DESC LIMIT 1"
    rows = store.run(query, controller, until)
    return {**rows[0], **{name: json.loads(rows[0][name]) for name in _LISTS}} if rows else None


def forget(store: Store, controller: int, start: float) -> None:
    """Drop the checks that cover any time from `start` on."""
    store.run("DELETE FROM checks WHERE controller = ? AND end > ?", controller, start)


def keep(store: Store, row: dict[str, Any]) -> None:
    """Store a row of `checks`."""
    store.put("checks", row | {name: json.dumps(row.get(name, [])) for name in _LISTS})


def check(
    loaded: Loaded,
    member: Member,
    site: Site,
    standing: Standing,
    executor: Executor | None,
    solver: str | None,
) -> TrailingAudit:
    """Audit the site's `period` up to the end of the controller's data."""
    assert standing.as_of is not None and standing.first is not None
    start = max(standing.as_of - site.period.total_seconds(), standing.first)
    row = {"controller": standing.id, "start": start, "end": standing.as_of}
    row |= {"fingerprint": loaded.fingerprint}
    period = {key: label(row[key], standing.zone) for key in ("start", "end")}
    try:
        result, _ = apart(
            lambda: audit(
                loaded.plant, executor=executor, solver=solver, **period, **member.reading
            )
        )
    except BrokenExecutor:
        raise
    except Exception as error:  # the losses stand without the checks
        return TrailingAudit(
            row | {"warnings": [f"The checks could not be made: {worded(error)}"]}, None
        )
    assert isinstance(result, HistoryAudit)
    lines = "\n".join(block for block in result.screen() if isinstance(block, str)).splitlines()
    warnings = [line.removeprefix(_WARNING) for line in lines if line.startswith(_WARNING)]
    row |= {name: getattr(result, name) for name in MONEY}
    row |= {"copy": result.fidelity.verdict, "model": result.model_check.verdict}
    # The model says that these cost money, and the plant's own limit moves say that they save it.
    table = result.in_force.query("action == 'saves' and economic_loss_last_hour > 0")
    row["saves"] = table[["name", "side"]].to_numpy().tolist()
    return TrailingAudit(row | {"warnings": list(dict.fromkeys(map(hide, warnings)))}, result)
