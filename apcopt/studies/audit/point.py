"""The audit at one operating point."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from apcopt.controller.case import Case
from apcopt.controller.limits import label
from apcopt.controller.optimizer import Optima
from apcopt.controller.state import Readings
from apcopt.controller.targets.tables import describe
from apcopt.plant.history import History
from apcopt.studies.audit import uncertainty
from apcopt.studies.audit.fidelity.result import Fidelity
from apcopt.studies.audit.findings import Stretch, examine
from apcopt.studies.audit.model import AuditModel
from apcopt.studies.audit.ordering import (
    costs_something,
    give_ups,
    orderings,
    sizeable,
    worst_first,
)
from apcopt.studies.audit.reach import Reach, pays_to, reach
from apcopt.studies.audit.releases import Releases
from apcopt.studies.audit.result import PointAudit
from apcopt.studies.audit.together import must_move_together
from apcopt.studies.audit.wording import advice

_ACTIONS = ("move", "idle", "beyond", "violated", "keep")  # in the order of the list
_COLUMNS = [
    *("name", "side", "real", "ideal", "price", "nonlocal_price", "loss", "economic_loss"),
    *("give_up", "action", "holds_to", "price_there", "takes_over", "together", "violation"),
    *("units", "description", "pays_to"),
]


def audit_point(case: Case, model: AuditModel, moment: History | None, seed: int) -> PointAudit:
    """At the one sample of `moment`, or else at the plant's own values."""
    optimizer, (plant, now) = model.optimizer, case.point(moment)
    model.refuse_unbounded(now)
    now = model.settled(now)
    base = optimizer.solve_now(now)
    findings = examine(model, Stretch(now, np.ones(1, dtype=bool), np.ones_like(now.active)), base)
    if findings.errors:
        raise findings.errors[0]
    target = describe(plant, optimizer, now, base, moment)
    together = must_move_together(Releases(model, now, base=base))
    table = _recommendations(model, now, base, findings.clamps, target.limits, together)
    spread = uncertainty.Spread()
    if plant.gain_error is not None:
        spread = uncertainty.spread(model, now, np.ones(1), np.ones(len(model.limits)), seed)
    table = table.join(spread.around(table.loss)).reset_index(drop=True)
    sentences = [advice(row, plant.currency) for row in table.itertuples()]
    table.insert(table.columns.get_loc("pays_to"), "advice", sentences)

    labels = np.array(list(map(label, model.limits.name, model.limits.side)))
    _, by_price, by_nonlocal_price = orderings(findings.clamps)
    joint = findings.samples
    return PointAudit(
        **plant.origin(*target.inputs),
        changes=case.changes,
        fidelity=Fidelity(),
        joint_shifts=spread.joint,
        solvers=tuple(sorted(optimizer.solvers - {""})),
        plant=plant,
        target=target,
        recommendations=table,
        joint_loss=float(joint.loss[0]),
        joint_economic_loss=float(joint.economic_loss[0]),
        joint_give_up=give_ups(joint, model.gain_columns)[0],
        together=labels[together].tolist(),
        by_price=labels[by_price].tolist(),
        by_nonlocal_price=labels[by_nonlocal_price].tolist(),
        edit_distance=int(joint.edit_distance[0]),
    )


def _recommendations(
    model: AuditModel,
    now: Readings,
    base: Optima,
    clamps: pd.DataFrame,
    limits: pd.DataFrame,
    together: list[int],
) -> pd.DataFrame:
    """A row for each limit that is clamped or binds. `limits` are those of the target."""
    gains = model.gain_columns
    clamps = clamps.set_index("limit")[[*gains, "economic_loss", "nonlocal_price", "tightened"]]
    table = model.limits.assign(real=now.limits[0])
    table = table.loc[clamps.index.union(limits.index[limits.binding])]
    table = table.join(clamps).join(limits[["price", "violation"]])
    table = table.fillna(dict.fromkeys([*gains, "economic_loss", "price", "violation"], 0.0))

    clamped, tightened = (
        table.index.isin(clamps.index),
        table.index.isin(clamps.index[clamps.tightened]),
    )
    costly = tightened & costs_something(table[gains].to_numpy())
    cases = [costly, tightened, clamped, table.violation.to_numpy() > 0]
    table["action"] = np.select(cases, _ACTIONS[:-1], _ACTIONS[-1])
    table["give_up"] = give_ups(table, gains)
    table["together"] = table.index.isin(together)
    reaches = [asdict(reach(model.optimizer, base, k, p)) for k, p in table.price.items()]
    table = table.join(pd.DataFrame(reaches, table.index, list(asdict(Reach()))))

    table["pays_to"] = table.real.where(table.action == "idle")
    if len(moves := table.index[table.action == "move"].to_numpy()):
        table.loc[moves, "pays_to"] = pays_to(model, now.take(np.zeros_like(moves)), moves)

    urgency = table[gains[:-1]] * sizeable(model, table)
    table = worst_first(table, urgency, ["loss", *gains, "together", "price"])
    table = table.sort_values("action", key=lambda a: a.map(_ACTIONS.index), kind="stable")
    return table[_COLUMNS]
