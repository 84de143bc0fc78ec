"""The audit at one operating point."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from apcopt.controller.case import Case
from apcopt.controller.optimizer import Optima
from apcopt.controller.state import State
from apcopt.controller.targets.tables import describe
from apcopt.plant.history import History
from apcopt.studies.audit import uncertainty
from apcopt.studies.audit.columns import RECOMMENDATIONS
from apcopt.studies.audit.evaluation import Chunk, evaluate_chunk
from apcopt.studies.audit.fidelity.result import Fidelity
from apcopt.studies.audit.interaction import must_move_together
from apcopt.studies.audit.model import AuditModel
from apcopt.studies.audit.ordering import give_ups, orderings, worst_first
from apcopt.studies.audit.ranging import PriceRange, pays_to, price_range
from apcopt.studies.audit.releases import Releases
from apcopt.studies.audit.result import PointAudit
from apcopt.studies.audit.wording import advice

_ACTIONS = ("move", "idle", "beyond", "violated", "keep")  # in the order of the list


def audit_point(case: Case, model: AuditModel, moment: History | None, seed: int) -> PointAudit:
    """At the one sample of `moment`, or else at the plant's own values."""
    optimizer, (plant, now) = model.optimizer, case.point(moment)
    model.refuse_unbounded(now)
    now = model.settled(now)
    base = optimizer.solve_now(now)
    findings = evaluate_chunk(
        model, Chunk(now, np.ones(1, dtype=bool), np.ones_like(now.active)), base
    )
    if findings.errors:
        raise findings.errors[0]
    target = describe(plant, optimizer, now, base, moment)
    together = must_move_together(Releases(model, now, base=base))
    table = _recommendations(model, now, base, findings.clamps, target.limits, together)
    spread = uncertainty.Spread()
    if plant.gain_error is not None:
        spread = uncertainty.spread(model, now, np.ones(1), np.ones(len(model.limits)), seed)
    table = table.join(spread.around(table.loss)).reset_index(drop=True)
    table["advice"] = [advice(row, plant.currency) for row in table.itertuples()]

    labels = model.limits.label.to_numpy()
    _, by_price, by_nonlocal_price = orderings(findings.clamps)
    joint = findings.samples
    return PointAudit(
        **plant.origin(*target.inputs),
        changes=case.changes,
        fidelity=Fidelity(),
        joint_shifts=spread.joint,
        solvers=tuple(sorted(optimizer.solvers)),
        plant=plant,
        target=target,
        recommendations=table[list(RECOMMENDATIONS)],
        joint_loss=float(joint.loss[0]),
        joint_economic_loss=float(joint.economic_loss[0]),
        joint_give_up=give_ups(joint, model.give_ups)[0],
        together=labels[together].tolist(),
        by_price=labels[by_price].tolist(),
        by_nonlocal_price=labels[by_nonlocal_price].tolist(),
        edit_distance=int(joint.edit_distance[0]),
    )


def _recommendations(
    model: AuditModel,
    now: State,
    base: Optima,
    clamps: pd.DataFrame,
    limits: pd.DataFrame,
    together: list[int],
) -> pd.DataFrame:
    """A row for each limit that is clamped or binds. `limits` are those of the target."""
    ranks, money = model.give_ups, ["loss", "economic_loss"]
    clamps = clamps.set_index("limit")
    table = model.limits.assign(real=now.limits[0])
    table = table.loc[clamps.index.union(limits.index[limits.binding])]
    table = table.join(clamps[[*ranks, *money, "nonlocal_price"]]).join(
        limits[["price", "violation"]]
    )
    table = table.fillna(dict.fromkeys([*ranks, *money, "price", "violation"], 0.0))
    flags = clamps.select_dtypes(bool).reindex(table.index, fill_value=False)

    clamped = table.index.isin(clamps.index)
    cases = [flags.tightened & flags.costing, flags.tightened, clamped, table.violation > 0]
    table["action"] = np.select(cases, _ACTIONS[:-1], _ACTIONS[-1])
    table["give_up"] = give_ups(table, ranks)
    table["together"] = table.index.isin(together)
    ranges = [asdict(price_range(model.optimizer, base, k, p)) for k, p in table.price.items()]
    table = table.join(pd.DataFrame(ranges, table.index, list(asdict(PriceRange()))))

    table["pays_to"] = table.real.where(table.action == "idle")
    if len(moves := table.index[table.action == "move"].to_numpy()):
        table.loc[moves, "pays_to"] = pays_to(model, now.take(np.zeros_like(moves)), moves)

    urgency = table[ranks] * flags.filter(like="material_").to_numpy()
    table = worst_first(table, urgency, ["loss", *ranks, "together", "price"])
    return table.sort_values("action", key=lambda a: a.map(_ACTIONS.index), kind="stable")
