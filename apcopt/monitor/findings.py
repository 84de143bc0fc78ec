"""Has the audit evaluate the last samples of a history, and gives the tables to store."""

import hashlib
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from apcopt.controller.samples import Samples
from apcopt.monitor import intervals
from apcopt.monitor.plants import Loaded
from apcopt.monitor.schema import ADVICE, CHANGES, SOLVED
from apcopt.monitor.times import HOUR, seconds
from apcopt.plant.history import History
from apcopt.studies.audit import sums
from apcopt.studies.audit.advice import advised
from apcopt.studies.audit.evaluation import evaluate
from apcopt.studies.audit.facts import Facts
from apcopt.studies.audit.ideals import notice_ideals
from apcopt.studies.audit.measured.back_off import with_back_off
from apcopt.studies.audit.measured.ledger import limit_changes
from apcopt.studies.audit.model import AuditModel
from apcopt.studies.audit.service import Service

# How far to move a limit rests on the worst sample of the last hour, and takes as long to work
# out as all the losses do. So it is kept for half that hour, unless a clamp changes.
_ADVICE_KEEPS = HOUR / 2
_UNSOLVED = "no verified solution"


@dataclass(frozen=True, eq=False)
class Findings:
    """Empty if there was no usable sample to evaluate."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # as the store has them
    facts: Facts | None = None  # sample by sample, for the alerts
    in_force: pd.DataFrame | None = None

    def sparing(self, saves: list[list[str]]) -> "Findings":
        """With no advice and no alert for these limits, each a name and a side."""
        if not saves or self.facts is None or self.in_force is None:
            return self

        def among(table: pd.DataFrame) -> np.ndarray:
            return np.array([[row.name, row.side] in saves for row in table.itertuples()], bool)

        table, clamps = self.in_force.copy(), self.facts.clamps
        spared = among(table) & (table.action == "move")
        table.loc[spared, "action"], table.loc[spared, "pays_to"] = "saves", table.real
        silent = clamps.accepted | among(self.facts.limits)[clamps.limit]
        tables = self.tables | {"advice": table[self.tables["advice"].columns]}
        return Findings(tables, replace(self.facts, clamps=clamps.assign(accepted=silent)), table)


def spans_of(history: History) -> pd.DataFrame:
    """The `time`, `end` and `hours` of each sample, as the store has times."""
    times = {"time": seconds(history.times), "end": seconds(history.ends)}
    return pd.DataFrame({**times, "hours": history.hours})


def findings(
    loaded: Loaded,
    history: History,
    since: float,
    start: float,
    advice: pd.DataFrame,
    executor: Executor | None,
) -> Findings:
    """Evaluate from `since` on, and make tables from `start` on. `advice` is what is stored."""
    spans = spans_of(history)
    rows = slice(int(spans.end.searchsorted(since, side="right")), len(history))
    if rows.start == rows.stop:
        return Findings()
    case = loaded.case.following(history)
    model, samples = AuditModel(case.plant, case.optimizer), case.samples(history)
    notice_ideals(case, model, {}, history)
    samples.notice_start()
    model.refuse_unbounded(samples.state(slice(0, None, max(1, len(history) // 3))))
    facts, _, errors = evaluate(case, model, history, rows, executor)
    if facts.samples.empty:
        raise next(iter(errors.values()))
    analysed = np.setdiff1d(np.arange(rows.start, rows.stop), list(errors))
    in_force = _in_force(loaded, model, samples, facts, analysed, advice)
    variables = case.optimizer.variables
    service = Service(samples, variables)
    changes = limit_changes(model, samples, rows)
    changes = changes[["name", "side", *CHANGES]].assign(time=seconds(changes.time))
    tables = intervals.merged(facts, start, changes.time.to_numpy()) | {
        "limit_changes": changes[changes.time >= start],
        "service": intervals.hourly_service(service, variables.kind, spans[rows], rows, start),
        "limits": facts.limits.drop(columns="label"),
        "advice": in_force[["name", "side", "place", "basis", *ADVICE]],
    }
    if errors:
        tables["gaps"] = spans.iloc[list(errors)].assign(cause=_UNSOLVED)
    return Findings(tables, facts, in_force)


def _in_force(
    loaded: Loaded,
    model: AuditModel,
    samples: Samples,
    facts: Facts,
    rows: np.ndarray,
    advice: pd.DataFrame,
) -> pd.DataFrame:
    """The audit's table, with each row's `place` and a digest of the `basis` of the advice."""
    runs = sums.episodes(facts)
    table = sums.in_force(facts, runs)
    # Each plant has its own minute of the half hour, so that they do not all fall in one round.
    turn = (seconds(facts.samples.time[-1:])[0] + int(loaded.fingerprint[:6], 16)) // _ADVICE_KEEPS
    clamps = table.sort_index()[["name", "side", "real", "ideal", "action"]].to_numpy().tolist()
    basis = hashlib.sha256(repr((loaded.fingerprint, int(turn), clamps)).encode()).hexdigest()[:16]
    if table.empty:
        table = table.reindex(columns=table.columns.union(SOLVED, sort=False))
    elif len(advice) and advice.basis[0] == basis:
        own = table.drop(columns=SOLVED, errors="ignore")
        table = advice[["name", "side", *SOLVED]].merge(own, on=["name", "side"])
    else:
        table = with_back_off(advised(model, samples, facts, runs, rows), facts, samples, rows)
    return table.assign(place=range(1, len(table) + 1), basis=basis)
