"""The audit at one operating point."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from apcopt.plant.plant import Plant
from apcopt.studies.audit.auditor import Auditor, notice_steps
from apcopt.studies.audit.ordering import costs_something, give_ups, orderings, worst_first
from apcopt.studies.audit.reach import Reach, reach
from apcopt.studies.audit.releases import Releases
from apcopt.studies.audit.result import PointAudit
from apcopt.studies.audit.together import must_move_together
from apcopt.studies.audit.wording import advice
from apcopt.studies.target.analysis import describe
from apcopt.studies.target.limits import label
from apcopt.studies.target.optimizer import Optima

_ACTIONS = ("move", "idle", "beyond", "violated", "keep")  # in the order of the list
_COLUMNS = [
    *("name", "side", "real", "ideal", "price", "nonlocal_price", "loss", "economic_loss"),
    *("give_up", "action", "holds_to", "price_there", "takes_over", "together", "violation"),
    *("units", "description"),
]


def audit_point(plant: Plant, auditor: Auditor) -> PointAudit:
    optimizer = auditor.optimizer
    base = optimizer.solve_now()
    findings = auditor.examine(optimizer.now, base)
    if findings.errors:
        raise findings.errors[0]
    notice_steps(findings)
    target = describe(plant, optimizer, base)
    together = must_move_together(Releases(auditor, optimizer.now, base))
    table = _recommendations(auditor, base, findings.clamps, target.limits, together)
    table["advice"] = [advice(row, plant.currency) for row in table.itertuples()]

    labels = np.array(list(map(label, auditor.limits.name, auditor.limits.side)))
    _, by_price, by_nonlocal_price = orderings(findings.clamps)
    joint = findings.samples
    return PointAudit(
        **plant.origin,
        solvers=tuple(sorted(optimizer.solvers - {""})),
        plant=plant,
        target=target,
        recommendations=table,
        joint_loss=float(joint.loss[0]),
        joint_economic_loss=float(joint.economic_loss[0]),
        joint_give_up=give_ups(joint, auditor.gain_columns)[0],
        together=labels[together].tolist(),
        by_price=labels[by_price].tolist(),
        by_nonlocal_price=labels[by_nonlocal_price].tolist(),
        edit_distance=int(joint.edit_distance[0]),
    )


def _recommendations(
    auditor: Auditor, base: Optima, clamps: pd.DataFrame, limits: pd.DataFrame, together: list[int]
) -> pd.DataFrame:
    """A row for each limit that is clamped or binds. `limits` are those of the target."""
    gains = auditor.gain_columns
    clamps = clamps.set_index("limit")[[*gains, "economic_loss", "nonlocal_price", "tightened"]]
    table = auditor.limits.assign(real=auditor.optimizer.now.limits[0])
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
    reaches = [asdict(reach(auditor.optimizer, base, k, p)) for k, p in table.price.items()]
    table = table.join(pd.DataFrame(reaches, table.index, list(asdict(Reach()))))

    table = worst_first(table, [*gains, "together", "price"])
    table = table.sort_values("action", key=lambda a: a.map(_ACTIONS.index), kind="stable")
    return table[_COLUMNS].reset_index(drop=True)
