"""The audit over a history: the samples in chunks, then totals and episodes."""

from concurrent.futures import Executor

import numpy as np
import pandas as pd

from apcopt.errors import UnboundedError
from apcopt.plant.history import History
from apcopt.plant.plant import Plant
from apcopt.solve import parallel
from apcopt.studies.audit.auditor import Auditor, Findings, notice_steps
from apcopt.studies.audit.episodes import episodes, in_force, totals
from apcopt.studies.audit.releases import Releases
from apcopt.studies.audit.result import HistoryAudit
from apcopt.studies.audit.together import must_move_together
from apcopt.studies.target.limits import label
from apcopt.studies.target.variables import Readings


def audit_history(
    plant: Plant,
    auditor: Auditor,
    history: History,
    executor: Executor | None,
    progress: parallel.Progress | None,
) -> HistoryAudit:
    _refuse_unbounded(auditor, history)
    found = _examine(auditor, history, executor, progress)
    if found.samples.empty:
        raise next(iter(found.errors.values()))
    notice_steps(found)
    analysed = found.samples.index.to_numpy()
    clamps = found.clamps.sort_values(["limit", "sample"], ignore_index=True)
    spells = episodes(auditor, history, clamps, analysed)
    return HistoryAudit(
        name=plant.name,
        synthetic=plant.synthetic,
        inputs=(*plant.files, *([history.source] if history.source else [])),
        solvers=tuple(sorted(found.solvers - {""})),
        plant=plant,
        history=history,
        hours=history.hours[analysed],
        loss=_loss_table(auditor, history, found.samples, clamps),
        totals=totals(auditor, history, clamps),
        episodes=spells.drop(columns=["limit", *auditor.gain_columns[:-1]]),
        in_force=in_force(auditor, spells, clamps, _together(auditor, history, analysed[-1])),
        skipped_samples=_skipped(history, found.errors),
    )


def _readings(auditor: Auditor, history: History, part: slice) -> Readings:
    optimizer = auditor.optimizer
    return optimizer.now.over(history, part, optimizer.variables, optimizer.limits)


def _refuse_unbounded(auditor: Auditor, history: History) -> None:
    """A missing limit spoils every sample. Say so at once, and not after a long run."""
    probe = _readings(auditor, history, slice(0, None, max(1, len(history) // 3)))
    errors = auditor.optimizer.solve(auditor.optimizer.parameters(probe)).errors
    if sum(isinstance(error, UnboundedError) for error in errors.values()) == len(probe):
        raise errors[0]


def _examine(
    auditor: Auditor,
    history: History,
    executor: Executor | None,
    progress: parallel.Progress | None,
) -> Findings:
    parts = parallel.split(len(history), auditor.optimizer.width)
    readings = (_readings(auditor, history, part) for part in parts)
    done = parallel.run(auditor.examine, readings, executor)
    samples, clamps, errors, solvers, stepping = [], [], {}, set(), set()
    for part, found in zip(parts, done, strict=True):
        samples.append(found.samples.set_axis(found.samples.index + part.start))
        clamps.append(found.clamps.assign(sample=found.clamps["sample"] + part.start))
        errors.update({part.start + sample: error for sample, error in found.errors.items()})
        solvers |= found.solvers
        stepping |= found.stepping
        if progress:
            progress(part.stop, len(history))
    return Findings(pd.concat(samples), pd.concat(clamps), errors, solvers, stepping)


def _together(auditor: Auditor, history: History, sample: int) -> list[int]:
    optimizer, readings = auditor.optimizer, _readings(auditor, history, slice(sample, sample + 1))
    optimizer.forget()
    base = optimizer.solve(optimizer.parameters(readings))
    return must_move_together(Releases(auditor, readings, base))


def _loss_table(
    auditor: Auditor, history: History, samples: pd.DataFrame, clamps: pd.DataFrame
) -> pd.DataFrame:
    limits, column = np.unique(clamps.limit, return_inverse=True)
    losses = np.zeros((len(samples), len(limits)), order="F")
    losses[samples.index.searchsorted(clamps["sample"]), column] = clamps.loss
    names = auditor.limits.iloc[limits]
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
