"""The advice on the clamps still in force: which must move together, and how far each pays."""

import numpy as np
import pandas as pd

from apcopt.controller.samples import Samples
from apcopt.plant.frames import by_column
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
    action, real = table.action.to_numpy(object, copy=True), table.real.to_numpy()
    settings = np.where(np.isin(action, ["idle", "saves"]), real, np.nan)
    if len(moves := np.flatnonzero(action == "move")):
        limits = table.index.to_numpy()[moves]
        worst = rows[[_worst_sample(facts, limit) for limit in limits]]
        found = pays_to(model, model.settled(samples.state(worst)), limits)
        # Since that sample, the clamp may have been eased, or its ideal may have come nearer.
        sign = model.limits.sign.to_numpy()[limits]
        found = np.minimum(sign * found, sign * table.ideal.to_numpy()[moves])
        settings[moves] = sign * np.maximum(found, sign * real[moves])
        action[moves[settings[moves] == real[moves]]] = "idle"
    table["action"], table["pays_to"] = action.astype(str), settings
    return by_action(table)


def by_action(table: pd.DataFrame) -> pd.DataFrame:
    """The advice, with the clamps to move first. Within each action the order stays."""
    order = np.argsort([_ACTIONS.index(action) for action in table.action.tolist()], kind="stable")
    return table.take(order).reset_index(drop=True)


def _worst_sample(facts: Facts, limit: int) -> int:
    """The worst of the last hour in which a clamp cost anything: its advice goes the furthest."""
    own = by_column(facts.clamps, slice(*facts.clamps.limit.searchsorted([limit, limit + 1])))
    costly = np.flatnonzero(np.logical_and(own["tightened"], own["costing"]))
    times = facts.samples.time.array[own["sample"][costly]]
    recent = costly[times > times[-1] - pd.Timedelta(hours=1)]
    order = np.lexsort([own[name][recent] for name in ["loss", *reversed(facts.give_ups)]])
    return int(own["sample"][recent[order[-1]]])
