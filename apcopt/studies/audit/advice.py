"""The advice on the clamps still in force: which must move together, and how far each pays."""

import numpy as np
import pandas as pd

from apcopt.controller.samples import Samples
from apcopt.studies.audit import sums
from apcopt.studies.audit.facts import Facts
from apcopt.studies.audit.interaction import must_move_together
from apcopt.studies.audit.model import AuditModel
from apcopt.studies.audit.ranging import pays_to
from apcopt.studies.audit.releases import Releases

_ACTIONS = ("move", "idle", "saves", "accepted", "beyond")  # in the order of the table


def advised(
    model: AuditModel, samples: Samples, facts: Facts, runs: pd.DataFrame, rows: np.ndarray
) -> pd.DataFrame:
    """The table `in_force`. `runs` are the facts' episodes, and `rows` their rows in `samples`."""
    # No limit binds while the controller is off, so take the last sample with it on.
    last = np.append(rows[-1], rows[facts.samples.on.to_numpy()])[-1:]
    accepted = set(runs.limit[runs.in_force & runs.accepted])
    together = must_move_together(Releases(model, model.settled(samples.state(last))), accepted)
    table = sums.in_force(facts, runs, together)
    table["pays_to"] = table.real.where(table.action.isin(["idle", "saves"]))
    if len(moves := table.index[table.action == "move"]):
        worst = rows[[_worst_sample(facts, limit) for limit in moves]]
        found = pays_to(model, model.settled(samples.state(worst)), moves.to_numpy())
        # Since that sample, the clamp may have been eased, or its ideal may have come nearer.
        sign = model.limits.sign[moves]
        found = sign * np.minimum(sign * found, sign * table.ideal[moves])
        table.loc[moves, "pays_to"] = sign * np.maximum(sign * found, sign * table.real[moves])
        table.loc[moves[table.pays_to[moves] == table.real[moves]], "action"] = "idle"
    return by_action(table)


def by_action(table: pd.DataFrame) -> pd.DataFrame:
    """The advice, with the clamps to move first. Within each action the order stays."""
    return table.sort_values(
        "action", key=lambda action: action.map(_ACTIONS.index), kind="stable", ignore_index=True
    )


def _worst_sample(facts: Facts, limit: int) -> int:
    """The worst of the last hour in which a clamp cost anything: its advice goes the furthest."""
    own = facts.clamps.iloc[slice(*facts.clamps.limit.searchsorted([limit, limit + 1]))]
    costly = own[own.tightened & own.costing]
    times = facts.samples.time.array[costly["sample"].to_numpy()]
    recent = costly[times > times[-1] - pd.Timedelta(hours=1)]
    order = np.lexsort(recent[[*facts.give_ups, "loss"]].to_numpy().T[::-1])
    return int(recent["sample"].iloc[order[-1]])
