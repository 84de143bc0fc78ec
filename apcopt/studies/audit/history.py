"""The audit over a history: the samples in chunks, then what they add up to."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import partial

import numpy as np
import pandas as pd

from apcopt.controller.case import Case
from apcopt.controller.limits import label
from apcopt.controller.samples import Samples
from apcopt.errors import InputError, SolveError, notice
from apcopt.plant.history import SWITCH, History
from apcopt.solve import parallel
from apcopt.studies.audit import episodes, uncertainty
from apcopt.studies.audit.fidelity.check import check
from apcopt.studies.audit.fidelity.result import Fidelity
from apcopt.studies.audit.findings import Findings, Stretch, examine
from apcopt.studies.audit.model import AuditModel
from apcopt.studies.audit.ordering import costs_something
from apcopt.studies.audit.reach import pays_to
from apcopt.studies.audit.releases import Releases
from apcopt.studies.audit.result import HistoryAudit
from apcopt.studies.audit.service import Places
from apcopt.studies.audit.together import must_move_together
from apcopt.studies.audit.wording import counted


def audit_history(
    case: Case,
    model: AuditModel,
    history: History,
    seed: int,
    executor: Executor | None,
    progress: parallel.Progress | None,
) -> HistoryAudit:
    samples, logged = case.samples(history), case.as_logged(history)
    samples.notice_start()
    model.refuse_unbounded(samples.readings(slice(0, None, max(1, len(history) // 3))))
    found = _examine(model, samples, executor, progress)
    if found.samples.empty:
        raise next(iter(found.errors.values()))
    analysed = found.samples.index.to_numpy()
    clamps = found.clamps.sort_values(["limit", "sample"], ignore_index=True)
    spells = episodes.episodes(model, history, clamps, analysed)
    fidelity, targets = Fidelity(reason="the check failed"), pd.DataFrame()
    spread = uncertainty.Spread()
    with _optional("the check of the plant file"):
        fidelity, targets = check(model, logged, analysed)
    with _optional("the range under gain_error"):
        spread = _spread(model, samples, clamps, seed)
    totals = episodes.totals(model, history, clamps)
    totals["reached"] = Places(logged, model.optimizer.variables).reached(
        model.limits, clamps, model.gain_columns, case.fixed
    )
    totals = totals.join(spread.around(totals.loss))
    return HistoryAudit(
        **case.plant.origin(*history.sources),
        solvers=tuple(sorted((found.solvers | model.optimizer.solvers) - {""})),
        plant=case.plant,
        changes=case.changes,
        own_model=case.own_model,
        history=history,
        hours=history.hours[analysed],
        loss=_loss_table(model, history, found.samples, clamps),
        totals=totals.reset_index(drop=True),
        episodes=spells[episodes.COLUMNS],
        in_force=_in_force(model, samples, spells, clamps, analysed),
        skipped_samples=_skipped(history, found.errors),
        causes=_causes(found.samples, history.hours[analysed]),
        causes_over_time=_by_cause(found.samples, "economic_loss").set_axis(
            history.times[analysed]
        ),
        on_share=float(np.average(samples.on(slice(None)), weights=history.hours)),
        on_now=bool(found.samples.on.iloc[-1]),
        has_switch=SWITCH in history.columns,
        service=Places(logged, model.optimizer.variables).service(),
        fidelity=fidelity,
        targets_over_time=targets,
        joint_shifts=spread.joint,
        solves=found.solves,
        asked=found.asked,
    )


@contextmanager
def _optional(what: str) -> Iterator[None]:
    """The losses stand without it."""
    try:
        yield
    except (InputError, SolveError) as error:
        notice(f"{what} is left out: {error}")


def _examine(
    model: AuditModel,
    samples: Samples,
    executor: Executor | None,
    progress: parallel.Progress | None,
) -> Findings:
    count = len(samples.history)
    parts = parallel.split(count, model.optimizer.runner.width)
    stretches = (
        Stretch(
            model.settled(samples.readings(part)),
            samples.on(part),
            samples.field("dropped", False, part),
        )
        for part in parts
    )
    done = parallel.run(partial(examine, model), stretches, executor)
    rows, clamps, errors, solvers, asked, solves = [], [], {}, set[str](), 0, 0
    for part, found in zip(parts, done, strict=True):
        rows.append(found.samples.set_axis(found.samples.index + part.start))
        clamps.append(found.clamps.assign(sample=found.clamps["sample"] + part.start))
        errors.update({part.start + sample: error for sample, error in found.errors.items()})
        solvers, asked, solves = solvers | found.solvers, asked + found.asked, solves + found.solves
        if progress:
            progress(part.stop, count)
    return Findings(pd.concat(rows), pd.concat(clamps), errors, solvers, asked, solves)


def _spread(
    model: AuditModel, samples: Samples, clamps: pd.DataFrame, seed: int
) -> uncertainty.Spread:
    if samples.plant.gain_error is None:
        return uncertainty.Spread()
    charged = clamps[samples.on(slice(None))[clamps["sample"]]]
    rows, hours, lengths = uncertainty.choose(model, charged, samples.history.hours)
    return uncertainty.spread(model, model.settled(samples.readings(rows)), hours, lengths, seed)


def _in_force(
    model: AuditModel,
    samples: Samples,
    spells: pd.DataFrame,
    clamps: pd.DataFrame,
    analysed: np.ndarray,
) -> pd.DataFrame:
    """Advice is for the last sample with the controller on: no limit binds while it is off."""
    history, gains = samples.history, model.gain_columns
    last = np.append(analysed[-1], analysed[samples.on(analysed)])[-1]
    together = must_move_together(
        Releases(model, model.settled(samples.readings(np.array([last]))))
    )
    table = episodes.in_force(model, history, spells, clamps, analysed, together)
    table["pays_to"] = table.real.where(table.action == "idle")
    costly = clamps[clamps.tightened.to_numpy() & costs_something(clamps[gains].to_numpy())]
    moves = table.index[table.action == "move"]
    worst = []
    for limit in moves:
        rows = costly[costly.limit.to_numpy() == limit]
        # The worst sample of the last hour in which it cost anything: that goes the furthest.
        minutes = history.minutes[rows["sample"]]
        rows = rows[minutes > minutes[-1] - 60]
        worst.append(rows["sample"].to_numpy()[np.lexsort(rows[gains].to_numpy().T[::-1])[-1]])
    if worst:
        found = pays_to(model, model.settled(samples.readings(np.array(worst))), moves.to_numpy())
        sign = model.limits.sign[moves]  # the clamp may have been eased since that sample
        table.loc[moves, "pays_to"] = sign * np.maximum(sign * found, sign * table.real[moves])
        table.loc[moves[table.pays_to[moves] == table.real[moves]], "action"] = "idle"
    order = table.action.map({"move": 0, "idle": 1, "beyond": 2})
    return table.iloc[np.argsort(order.to_numpy(), kind="stable")].reset_index(drop=True)


def _by_cause(samples: pd.DataFrame, column: str) -> pd.DataFrame:
    other = samples[f"other_{column}"].fillna(0.0)
    return pd.DataFrame(
        {"limits": samples[column], "mvs": other * samples.on, "off": other * ~samples.on}
    )


def _causes(samples: pd.DataFrame, hours: np.ndarray) -> pd.DataFrame:
    if unsolved := samples.other_loss.isna().sum():
        notice(
            f"with every MV free, there is no optimum in {counted(unsolved, 'sample')}, so what "
            "MVs out of service and time off cost there is left out. Give every MV its limits."
        )
    times = [samples.on & samples.tightened, samples.on & samples.mvs_held, ~samples.on]
    table = {"cause": ["limits", "mvs", "off"], "hours": [hours @ spell for spell in times]}
    for column in ("loss", "economic_loss"):
        table[column] = [float(losses @ hours) for _, losses in _by_cause(samples, column).items()]
    return pd.DataFrame(table)


def _loss_table(
    model: AuditModel, history: History, samples: pd.DataFrame, clamps: pd.DataFrame
) -> pd.DataFrame:
    limits, column = np.unique(clamps.limit, return_inverse=True)
    losses = np.zeros((len(samples), len(limits)), order="F")
    losses[samples.index.searchsorted(clamps["sample"]), column] = clamps.loss
    names = model.limits.iloc[limits]
    table = pd.DataFrame(losses, columns=list(map(label, names.name, names.side)), copy=False)
    head = {
        "time": history.times[samples.index],
        "objective": samples.objective.to_numpy(),
        "joint_loss": samples.loss.to_numpy(),
        "joint_economic_loss": samples.economic_loss.to_numpy(),
        "edit_distance": samples.edit_distance.to_numpy(),
    }
    for place, (name, values) in enumerate(head.items()):
        table.insert(place, name, values)
    return table


def _skipped(history: History, errors: dict[int, Exception]) -> pd.DataFrame:
    unsolved = pd.DataFrame(
        {"time": history.times[list(errors)], "reason": [str(error) for error in errors.values()]}
    )
    parts = [part for part in (history.skipped, unsolved) if len(part)] or [unsolved]
    return pd.concat(parts).sort_values("time", kind="stable", ignore_index=True)
