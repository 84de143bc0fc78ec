"""Checks the model against the plant, and gives the measured money beside the model's."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from apcopt.controller.estimation.experiments import Experiments
from apcopt.controller.estimation.limit_moves import SUSPECT_COLUMNS, learn_gains
from apcopt.controller.samples import Samples
from apcopt.errors import listing, warn
from apcopt.plant.plant import Plant
from apcopt.report.result import Record
from apcopt.report.words import number
from apcopt.studies.audit.advice import by_action
from apcopt.studies.audit.facts import Facts
from apcopt.studies.audit.measured.money import ENDS, JOINT, Loss, measure
from apcopt.studies.audit.model import AuditModel
from apcopt.studies.audit.wording import described

MODEL_DIFFERS = "the model does not match the plant"  # how that warning begins
_MATERIAL = 0.1  # of the joint loss: a model whose money is clearly further off than this differs


@dataclass(frozen=True, eq=False)
class ModelCheck(Record):
    """Does the plant answer its limit moves as the stated gains say?"""

    verdict: str = "untested"  # or "holds", "differs"
    experiments: int = 0  # limit moves that moved the MVs, and had time to settle
    gain_error: float = math.nan  # how far off the gains are, as a share of each
    # The gains that are clearly off, the clearest first.
    suspects: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=SUSPECT_COLUMNS))
    reason: str = ""  # why it is untested, and which moves would test it
    wanted: list[str] = field(default_factory=list)  # the limits of those moves
    untested: list[str] = field(default_factory=list)  # MVs that the moves say too little of
    reactive: list[str] = field(default_factory=list)  # limits that come with a hidden upset


def _none() -> pd.DataFrame:
    return pd.DataFrame(index=pd.Index([], str), columns=ENDS, dtype=float)


@dataclass(frozen=True, eq=False)
class Measured:
    """The check, and the money on the learnt plant. Each figure has the ends of its range beside
    it, and is NaN if untested. The tables are by the limits' labels."""

    check: ModelCheck
    joint: tuple[float, ...] = (math.nan,) * 3
    totals: pd.DataFrame = field(default_factory=_none)  # over the period
    last_hour: pd.DataFrame = field(default_factory=_none)  # per hour, of the clamps in force

    @property
    def leads(self) -> bool:
        """Whether the headline and the order of the advice come from these figures."""
        return self.check.verdict == "differs"

    def with_totals(self, totals: pd.DataFrame) -> pd.DataFrame:
        """The `totals`, with the measured figures; and in their order, if they lead."""
        table = totals.join(self.totals.add_prefix("measured_"), on="label")
        return _ordered(table, "loss") if self.leads else table

    def with_advice(self, in_force: pd.DataFrame) -> pd.DataFrame:
        """The table `in_force`, with the measured figures. If they lead, they order it, and they
        decide between "move" and "saves" for a clamp whose release wins back no give-up."""
        table = in_force.join(
            self.last_hour.add_prefix("measured_").add_suffix("_last_hour"), on="label"
        )
        if not self.leads:
            return table
        recent = table.measured_loss_last_hour
        money = recent.where(recent != 0, table.label.map(self.totals.loss))
        money = money.where(~table.give_up.map(bool) & ~table.together)
        saves, pays = (
            (table.action == "move") & (money < 0),
            (table.action == "saves") & (money > 0),
        )
        table["action"] = table.action.mask(saves, "saves").mask(pays, "move")
        table["pays_to"] = table.pays_to.mask(saves, table.real).mask(pays, table.ideal)
        return by_action(_ordered(table, "loss_last_hour"))


def _ordered(table: pd.DataFrame, loss: str) -> pd.DataFrame:
    """What is urgent stays first."""
    money = table[f"measured_{loss}"].fillna(table[f"economic_{loss}"]).mask(table.urgent, np.inf)
    return table.iloc[np.argsort(-money.to_numpy(float), kind="stable")]


def check_model(
    model: AuditModel, samples: Samples, experiments: Experiments, facts: Facts, rows: np.ndarray
) -> Measured:
    """`experiments` are of the history as logged, and `rows` those of the facts in `samples`."""
    learnt = learn_gains(experiments)
    check = ModelCheck(
        learnt.verdict,
        learnt.experiments,
        learnt.gain_error,
        learnt.suspects,
        learnt.reason,
        learnt.wanted,
        list(learnt.stated.columns[~learnt.tested.any()]),
        learnt.reactive,
    )
    if check.verdict == "untested":
        return Measured(check)
    losses = _losses(facts, rows)
    found = measure(model, samples, learnt, losses)
    table = found.set_axis(pd.MultiIndex.from_tuples(losses))
    joint, stated = table.loc["total", JOINT], facts.samples.economic_loss @ facts.samples.hours
    off = abs(stated - joint.loss) > _MATERIAL * max(abs(stated), abs(joint.loss))
    if off and not joint.low <= stated <= joint.high:
        check = replace(check, verdict="differs")
    table = table.drop(("total", JOINT)).rename(index=facts.limits.label, level=1)
    kinds = table.index.get_level_values(0)
    parts = (table[kinds == kind].droplevel(0) for kind in ("total", "last hour"))
    return Measured(check, tuple(joint), *parts)


def _losses(facts: Facts, rows: np.ndarray) -> dict[Hashable, Loss]:
    """The joint loss, each limit's, and the last hour's of each clamp in force.

    Where the model's release moves nothing, the plant's gains cannot matter.
    """
    samples, clamps = facts.samples, facts.clamps
    hours, joint = samples.hours.to_numpy(), samples.economic_loss.to_numpy()
    recent = np.clip(1 - (hours.sum() - hours.cumsum()), 0, hours)
    sample, rate = clamps["sample"].to_numpy(), clamps.economic_loss.to_numpy()
    matters = (rate != 0) | clamps.costing.to_numpy()
    moved = np.flatnonzero((joint != 0) | samples[facts.give_ups].to_numpy().any(axis=1))
    losses: dict[Hashable, Loss] = {}
    limit = clamps.limit.to_numpy()
    edges = np.flatnonzero(np.diff(limit, prepend=-1, append=-1))
    whole = max(np.abs(rate) @ hours[sample], np.abs(joint) @ hours) or 1.0
    for first, end in pairwise(edges):
        own = first + np.flatnonzero(matters[first:end])
        place, when = int(limit[first]), sample[own]
        claim = math.sqrt(np.abs(rate[own]) @ hours[when] / whole) + 1e-3
        losses["total", place] = Loss(place, rows[when], rate[own], hours[when], claim)
        if sample[end - 1] == len(samples) - 1:
            own, when = own[recent[when] > 0], when[recent[when] > 0]
            shares = recent[when] / recent.sum()
            losses["last hour", place] = Loss(place, rows[when], rate[own], shares, 0.3)
    losses["total", JOINT] = Loss(JOINT, rows[moved], joint[moved], hours[moved], 2.0)
    return losses


def warn_of(check: ModelCheck, plant: Plant) -> None:
    """Warn where the model differs, and of each clamp that seems to answer an upset."""
    if check.verdict == "differs":
        words = plant.mvs.description.to_dict() | plant.cvs.description.to_dict()
        first = "".join(
            f" Start with the effect of {described(row.mv, words.get(row.mv))} on "
            f"{described(row.name, words.get(row.name))}: {number(row.stated, 3)} in the model, "
            f"{number(row.measured, 3)} measured."
            for row in check.suspects.head(1).itertuples()
        )
        warn(
            f"{MODEL_DIFFERS}, so the losses to clamps are measured from {check.experiments} past "
            f"limit moves. Have the plant step-tested.{first}"
        )
    if check.reactive:
        names = listing([" ".join(label.rsplit(".", 1)) for label in check.reactive])
        warn(
            f"the CVs shift whenever {names} is clamped, even if no MV has to move. The clamp may "
            "answer an upset that is not logged: ask why it is made before you lift it."
        )
