"""Now and then, a whole audit of a controller's trailing period.

It gives what no single sample can: the checks of the plant file and of the gains, and the measured
money. It is also the controller's detailed page.
"""

import json
import math
from concurrent.futures import BrokenExecutor, Executor
from dataclasses import dataclass
from typing import Any

from apcopt.controller.limits import label as limit_label
from apcopt.files.secrets import hide
from apcopt.monitor.plants import Loaded, apart, worded
from apcopt.monitor.schema import BACK_OFF
from apcopt.monitor.site import Member, Site
from apcopt.monitor.store import Standing, Store
from apcopt.monitor.times import label
from apcopt.report.words import amount, number
from apcopt.studies.audit.analysis import audit
from apcopt.studies.audit.measured.check import MODEL_DIFFERS
from apcopt.studies.audit.result import HistoryAudit

MONEY = ["joint_economic_loss", "measured_joint_loss", "measured_joint_low", "measured_joint_high"]
_LISTS = ("warnings", "saves", "back_offs")  # kept as JSON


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
    store.put("checks", row | {name: json.dumps(row[name]) for name in _LISTS})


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
    row |= {"fingerprint": loaded.fingerprint, "saves": [], "back_offs": {}}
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
    row |= {name: getattr(result, name) for name in MONEY}
    row |= {"copy": result.fidelity.verdict, "model": result.model_check.verdict}
    clamps = {limit_label(own.name, own.side): own for own in result.in_force.itertuples()}
    # The model says that these cost money, and the plant's own limit moves say that they save it.
    saving = (key for key, own in clamps.items() if own.action == "saves")
    row["saves"] = [key for key in saving if clamps[key].economic_loss_last_hour > 0]
    row["back_offs"] = {
        key: [getattr(own, name) for name in BACK_OFF]
        for key, own in clamps.items()
        if not math.isnan(own.back_off)
    }
    return TrailingAudit(row | {"warnings": _warnings(result)}, result)


def _warnings(result: HistoryAudit) -> list[str]:
    found = [hide(words) for words in result.warnings]
    if result.model_check.verdict == "differs":
        # The audit says that its measured money leads. The store's cannot, so say what is so here.
        measured = amount(result.measured_joint_loss, result.plant.currency, 3)
        found = [
            "This money is by the model, whose gains differ from the plant's. By the measured "
            f"gains, clamps cost {measured} in the last check, and not "
            f"{number(result.joint_economic_loss, 3)}. Its full audit names the gains to test.",
            *(words for words in found if not words.startswith(MODEL_DIFFERS)),
        ]
    return list(dict.fromkeys(found))
