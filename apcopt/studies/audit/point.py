"""The audit at one operating point."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from apcopt.controller.case import Case
from apcopt.controller.optimizer import Optima
from apcopt.controller.state import State
from apcopt.controller.targets.tables import describe
from apcopt.plant.history import History
from apcopt.plant.plant import Plant
from apcopt.studies.audit import uncertainty
from apcopt.studies.audit.columns import RECOMMENDATIONS
from apcopt.studies.audit.evaluation import Chunk, accepted_clamps, evaluate_chunk
from apcopt.studies.audit.fidelity.result import Fidelity
from apcopt.studies.audit.interaction import must_move_together
from apcopt.studies.audit.model import AuditModel
from apcopt.studies.audit.ordering import give_ups, orderings, worst_first
from apcopt.studies.audit.ranging import PriceRange, pays_to, price_range
from apcopt.studies.audit.releases import Releases
from apcopt.studies.audit.result import PointAudit
from apcopt.studies.audit.wording import advice

_ACTIONS = (
    "move",
    "idle",
    "saves",
    "accepted",
    "beyond",
    "violated",
    "keep",
)  # in the order of the list


def audit_point(case: Case, model: AuditModel, moment: History | None, seed: int) -> PointAudit:
    """At the one sample of `moment`, or else at the plant's own values."""
    optimizer, (plant, now) = model.optimizer, case.point(moment)
    model.refuse_unbounded(now)
    now = model.settled(now)
    base = optimizer.solve_now(now)
    unread = (
        case.samples(moment).field("dropped", False, slice(1)) if moment else now.active & False
    )
    findings = evaluate_chunk(model, Chunk(now, np.ones(1, dtype=bool), unread), base)
    if findings.errors:
        raise findings.errors[0]
    target = describe(plant, optimizer, now, base, moment)
    when = moment.times if moment else pd.DatetimeIndex([pd.Timestamp.now(plant.timezone)])
    clamps = findings.clamps
    clamps["accepted"] = accepted_clamps(plant, model.limits, clamps, when)
    accepted = set(clamps.limit[clamps.accepted])
    together = must_move_together(Releases(model, now, base=base), accepted)
    table = _recommendations(model, now, base, clamps, target.limits, together)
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
        mv_losses=_mv_losses(findings.mvs),
        wrong_way=_wrong_way(plant, findings.pushed[0]),
        costs_loss=float(joint.costs_loss[0]),
        together=labels[together].tolist(),
        by_price=labels[by_price].tolist(),
        by_nonlocal_price=labels[by_nonlocal_price].tolist(),
        edit_distance=int(joint.edit_distance[0]),
    )


def _mv_losses(mvs: pd.DataFrame) -> pd.DataFrame:
    table = mvs.drop(columns="sample").assign(in_force=True)
    return table.sort_values("loss", ascending=False, kind="stable", ignore_index=True)


def _wrong_way(plant: Plant, pushed: np.ndarray) -> pd.DataFrame:
    table = pd.DataFrame({"name": plant.mvs.index, "way": np.where(pushed > 0, "up", "down")})
    return table[pushed != 0].reset_index(drop=True)


def _recommendations(
    model: AuditModel,
    now: State,
    base: Optima,
    clamps: pd.DataFrame,
    limits: pd.DataFrame,
    together: list[int],
) -> pd.DataFrame:
    """A row for each limit that is clamped or binds. `limits` are those of the target."""
    ranks, money = model.give_ups, ["loss", "economic_loss", "controller_loss"]
    clamps = clamps.set_index("limit")
    table = model.limits.assign(real=now.limits[0], ideal=now.ideals[0])
    table = table.loc[clamps.index.union(limits.index[limits.binding])]
    table = table.join(clamps[[*ranks, *money, "nonlocal_price"]]).join(
        limits[["price", "violation"]]
    )
    table = table.fillna(dict.fromkeys([*ranks, *money, "price", "violation"], 0.0))
    flags = clamps.select_dtypes(bool).reindex(table.index, fill_value=False)

    actions = {
        "accepted": flags.accepted,
        "move": flags.tightened & flags.costing,
        "saves": flags.tightened & (table.loss < 0),
        "idle": flags.tightened,
        "beyond": table.index.isin(clamps.index),
        "violated": table.violation > 0,
    }
    table["action"] = np.select(list(actions.values()), list(actions), "keep")
    table["accepted"] = flags.accepted
    table["give_up"] = give_ups(table, ranks)
    table["together"] = table.index.isin(together)
    ranges = [asdict(price_range(model.optimizer, base, k, p)) for k, p in table.price.items()]
    table = table.join(pd.DataFrame(ranges, table.index, list(asdict(PriceRange()))))

    table["pays_to"] = table.real.where(table.action.isin(["idle", "saves"]))
    if len(moves := table.index[table.action == "move"].to_numpy()):
        table.loc[moves, "pays_to"] = pays_to(model, now.take(np.zeros_like(moves)), moves)

    urgency = table[ranks] * flags.filter(like="material_").to_numpy()
    table = worst_first(table, urgency, ["loss", *ranks, "together", "price"])
    return table.sort_values("action", key=lambda a: a.map(_ACTIONS.index), kind="stable")
