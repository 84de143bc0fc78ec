"""The audit of a history: evaluates its samples, sums the facts, and adds advice and checks."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

import numpy as np
import pandas as pd

from apcopt.controller.case import Case
from apcopt.controller.estimation.experiments import Experiments
from apcopt.controller.samples import Samples
from apcopt.errors import InputError, SolveError, notice
from apcopt.plant.history import SWITCH, History
from apcopt.plant.plant import Plant
from apcopt.solve.parallel import Progress
from apcopt.studies.audit import columns, sums, uncertainty
from apcopt.studies.audit.advice import advised
from apcopt.studies.audit.ages import backdated
from apcopt.studies.audit.evaluation import evaluate
from apcopt.studies.audit.facts import Facts
from apcopt.studies.audit.fidelity.check import check
from apcopt.studies.audit.fidelity.result import Fidelity
from apcopt.studies.audit.measured import ledger
from apcopt.studies.audit.measured.back_off import with_back_off
from apcopt.studies.audit.measured.check import Measured, ModelCheck, check_model, warn_of
from apcopt.studies.audit.model import AuditModel
from apcopt.studies.audit.periods import boundaries, periods
from apcopt.studies.audit.result import HistoryAudit
from apcopt.studies.audit.wording import counted


def audit_history(
    case: Case,
    model: AuditModel,
    history: History,
    seed: int,
    by: str | None,
    executor: Executor | None,
    progress: Progress | None,
) -> HistoryAudit:
    """Evaluate every sample, sum the losses, and add the advice and the checks.

    `seed` is for the draws of gains, `by` names a period, and `executor` shares the samples out.
    """
    samples = case.samples(history)
    samples.notice_start()
    model.refuse_unbounded(samples.state(slice(0, None, max(1, len(history) // 3))))
    facts, effort, errors = evaluate(case, model, history, slice(None), executor, progress)
    if facts.samples.empty:
        raise next(iter(errors.values()))
    analysed = np.delete(np.arange(len(history)), list(errors))  # the history's row of each fact
    _notice_unsolved(facts, case.plant)
    fidelity, targets = Fidelity(reason="the check failed"), pd.DataFrame()
    spread, logged = uncertainty.Spread(), case.as_logged(history)
    with _optional("the check of the plant file"):
        fidelity, targets = check(model, logged, analysed)
    with _optional("the range under gain_error"):
        spread = _spread(model, samples, facts, analysed, seed)
    measured, changes = Measured(ModelCheck(reason="the check failed")), ledger.no_changes()
    with _optional("the check of the model against the plant"):
        as_logged = not errors and not case.changes
        changes = ledger.limit_changes(model, logged, facts=facts if as_logged else None)
        experiments = Experiments(model.optimizer, logged)
        changes = ledger.with_measured(changes, experiments)
        measured = check_model(model, samples, experiments, facts, analysed)
    warn_of(measured.check, case.plant)
    runs = backdated(sums.episodes(facts), history, case.fixed)
    runs["logged"] = [key in history.columns for key in zip(runs.name, runs.side, strict=True)]
    in_force = measured.with_advice(advised(model, samples, facts, runs, analysed))
    in_force = with_back_off(in_force, facts, samples, analysed)
    totals = sums.totals(facts, runs)
    totals = measured.with_totals(totals.join(spread.around(totals.loss)))
    skipped = [part for part in (history.skipped, facts.unsolved) if len(part)] or [facts.unsolved]
    return HistoryAudit(
        **case.plant.origin(*history.sources),
        solvers=tuple(sorted(effort.solvers | model.optimizer.solvers)),
        plant=case.plant,
        changes=case.changes,
        own_model=case.own_model,
        history=history,
        hours=history.hours[analysed],
        loss=sums.loss_table(facts),
        totals=totals[list(columns.TOTALS)].reset_index(drop=True),
        episodes=runs[list(columns.EPISODES)],
        in_force=in_force[list(columns.IN_FORCE)],
        skipped_samples=pd.concat(skipped).sort_values("time", kind="stable", ignore_index=True),
        causes=sums.causes(facts),
        causes_over_time=sums.rates_by_cause(facts, "economic_loss").set_axis(
            history.times[analysed]
        ),
        mv_losses=sums.mv_losses(facts)[list(columns.MV_LOSSES)],
        wrong_way=sums.wrong_way(facts.service),
        periods=_periods(facts, history, by, case.plant),
        on_share=float(np.average(samples.on(slice(None)), weights=history.hours)),
        on_now=bool(facts.samples.on.iloc[-1]),
        has_switch=SWITCH in history.columns,
        service=sums.service(facts),
        fidelity=fidelity,
        model_check=measured.check,
        measured_joint_loss=measured.joint[0],
        measured_joint_low=measured.joint[1],
        measured_joint_high=measured.joint[2],
        limit_changes=changes.reset_index(drop=True),
        recovered=ledger.recovered(changes, facts.samples),
        targets_over_time=targets,
        joint_shifts=spread.joint,
        solves=effort.solves,
        asked=effort.asked,
    )


@contextmanager
def _optional(what: str) -> Iterator[None]:
    """The losses stand without it."""
    try:
        yield
    except (InputError, SolveError) as error:
        notice(f"{what} is left out: {error}")


def _periods(facts: Facts, history: History, by: str | None, plant: Plant) -> pd.DataFrame | None:
    if by is None:
        return None
    spells = history.uncovered_spells
    start, end = min([history.times[0], *spells.start]), max([history.ends[-1], *spells.end])
    return periods(facts, boundaries(start, end, by, plant.shifts))


def _notice_unsolved(facts: Facts, plant: Plant) -> None:
    if plant.has_true_costs and (unknown := facts.samples.costs_loss.isna().sum()):
        notice(
            f"with the true costs for its own, the controller has no optimum, or breaks a limit, "
            f"in {counted(unknown, 'sample')}, so what its costs lose there is left out."
        )
    if unsolved := facts.samples.other_loss.isna().sum():
        notice(
            f"with every MV free, there is no optimum in {counted(unsolved, 'sample')}, so what "
            "MVs out of service and time off cost there is left out. Give every MV its limits."
        )


def _spread(
    model: AuditModel, samples: Samples, facts: Facts, analysed: np.ndarray, seed: int
) -> uncertainty.Spread:
    if samples.plant.gain_error is None:
        return uncertainty.Spread()
    charged = facts.clamps[facts.samples.on.to_numpy()[facts.clamps["sample"]]]
    rows, hours, lengths = uncertainty.choose(model, charged, facts.samples.hours.to_numpy())
    state = model.settled(samples.state(analysed[rows]))
    return uncertainty.spread(model, state, hours, lengths, seed)
