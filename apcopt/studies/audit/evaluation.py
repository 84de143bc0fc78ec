"""The audit's first step: evaluates each sample of a history, and gives the `Facts`."""

from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from apcopt.controller.case import Case
from apcopt.controller.limits import label
from apcopt.controller.optimizer import Optima
from apcopt.controller.outcome import lexicographically_positive
from apcopt.controller.samples import Samples
from apcopt.controller.state import State
from apcopt.plant.frames import by_column
from apcopt.plant.history import History
from apcopt.plant.plant import Plant
from apcopt.solve import parallel
from apcopt.studies.audit.causes import OtherCauses
from apcopt.studies.audit.facts import Facts
from apcopt.studies.audit.model import AuditModel
from apcopt.studies.audit.ordering import edit_distances
from apcopt.studies.audit.prices import local_prices
from apcopt.studies.audit.releases import Releases
from apcopt.studies.audit.service import Service

_MATERIAL = 0.01  # of a limit's span: winning back less give-up than this is not worth money


@dataclass(eq=False)
class Tally:
    """What an evaluation took."""

    solves: int = 0  # optima found
    asked: int = 0  # those of them that needed a solver, and not just a warm start
    solvers: set[str] = field(default_factory=set)

    def add(self, other: "Tally") -> None:
        self.solves, self.asked = self.solves + other.solves, self.asked + other.asked
        self.solvers |= other.solvers


@dataclass(frozen=True, eq=False)
class Chunk:
    """Some samples of a history, as they go to a worker."""

    state: State
    on: np.ndarray  # the controller
    unread: np.ndarray  # variables that are out of service only because their reading was bad


@dataclass(frozen=True, eq=False)
class Evaluated:
    """A chunk's tables. They are those of the facts, but with samples by their place in the
    chunk, and with each clamp's `binding`, `price` and `nonlocal_price`."""

    samples: pd.DataFrame
    clamps: pd.DataFrame
    mvs: pd.DataFrame
    pushed: np.ndarray  # [sample, MV]: which way the LP's costs push it wrong, if at all
    errors: dict[int, Exception]  # samples that no table holds
    effort: Tally


def evaluate(
    case: Case,
    model: AuditModel,
    history: History,
    rows: slice = slice(None),
    executor: Executor | None = None,
    progress: parallel.Progress | None = None,
) -> tuple[Facts, Tally, dict[int, Exception]]:
    """The facts of some `rows` of a history, of which there must be one at least; and the errors
    of those with no solution. Earlier rows serve only to tell where the CVs are heading."""
    samples, wanted = case.samples(history), range(len(history))[rows]
    service = Service(case.as_logged(history), model.optimizer.variables)
    parts = [
        slice(wanted.start + part.start, wanted.start + part.stop)
        for part in parallel.split(len(wanted), model.optimizer.runner.width)
    ]
    chunks = (_chunk(model, samples, part) for part in parts)
    done = parallel.run(partial(evaluate_chunk, model), chunks, executor)
    facts, effort, errors = [], Tally(), {}
    for part, found in zip(parts, done, strict=True):
        facts.append(_facts(case, history, service, part, found))
        errors.update({part.start + sample: error for sample, error in found.errors.items()})
        effort.add(found.effort)
        if progress:
            progress(part.stop - wanted.start, len(wanted))
    return Facts.join(facts), effort, errors


def _chunk(model: AuditModel, samples: Samples, part: slice) -> Chunk:
    state = model.settled(samples.state(part))
    return Chunk(state, samples.on(part), samples.field("dropped", False, part))


def _facts(case: Case, history: History, service: Service, part: slice, found: Evaluated) -> Facts:
    """Put a chunk's findings on the history's clock."""
    limits, solved = case.optimizer.limits, found.samples.index.to_numpy()
    clamps, mvs, rows = by_column(found.clamps), by_column(found.mvs), part.start + solved
    reached = service.reached(
        limits, found.clamps.assign(sample=part.start + clamps["sample"]), case.fixed
    )
    accepted = accepted_clamps(case.plant, limits, found.clamps, history.times[part])
    hours = by_column(service.hours(part))
    for column, way in (("pushed_up", 1), ("pushed_down", -1)):
        hours[column] = np.zeros(len(hours["name"]))  # the MVs come first
        hours[column][: found.pushed.shape[1]] = history.hours[part] @ (found.pushed == way)
    when = {"time": history.times[rows], "end": history.ends[rows], "hours": history.hours[rows]}
    clamps |= {"sample": solved.searchsorted(clamps["sample"])}
    return Facts.of(
        limits,
        samples=by_column(found.samples) | when,
        clamps=clamps | {"reached": reached, "accepted": accepted},
        mvs=mvs | {"sample": solved.searchsorted(mvs["sample"])},
        service=hours,
        unsolved={
            "time": history.times[[part.start + sample for sample in found.errors]],
            "reason": [str(error) for error in found.errors.values()],
        },
    )


def accepted_clamps(
    plant: Plant, limits: pd.DataFrame, clamps: pd.DataFrame, times: pd.DatetimeIndex
) -> np.ndarray:
    """For each clamp of a chunk whose samples are at these times: was it accepted?"""
    found = np.zeros(len(clamps), dtype=bool)
    for name, side in plant.accepted_limits:
        limit = limits.label.tolist().index(label(name, side))
        own = (clamps.limit.to_numpy() == limit) & clamps.tightened.to_numpy()
        when = times[clamps["sample"].to_numpy()[own]]
        found[own] = plant.accepts(name, side, clamps.real.to_numpy()[own], when)
    return found


def evaluate_chunk(model: AuditModel, chunk: Chunk, base: Optima | None = None) -> Evaluated:
    """Which limits are clamped, and what each and all of them cost. It needs no other sample."""
    releases = Releases(model, chunk.state, chunk.on, base)
    clamps = _clamp_table(releases)
    samples = releases.jointly().as_losses(model.optimizer.ranks)
    causes = OtherCauses(releases, chunk.unread)
    other = causes.mvs_and_time_off()
    mvs, (costs_loss, pushed) = causes.by_mv(other), causes.lp_costs()
    if failed := list(releases.errors):
        clamps = clamps[~clamps["sample"].isin(failed)].reset_index(drop=True)
    clamps["price"] = local_prices(releases, clamps)
    count = len(chunk.state)
    samples |= {
        "objective": releases.base.sweep.objective.to_numpy(),
        "edit_distance": edit_distances(clamps, count),
        "on": chunk.on,
        "tightened": np.bincount(clamps["sample"], clamps.tightened, count) > 0,
        "mvs_stuck": causes.stuck.any(axis=1),
        "other_loss": other.cost,
        "other_economic_loss": other.economics,
        "costs_loss": costs_loss,
    }
    table = pd.DataFrame(samples).drop(failed) if failed else pd.DataFrame(samples)
    effort = Tally(releases.solves, releases.asked, releases.solvers)
    return Evaluated(table, clamps, mvs, pushed, releases.errors, effort)


def _clamp_table(releases: Releases) -> pd.DataFrame:
    model, optimizer = releases.model, releases.optimizer
    limit, sample, losses = releases.alone()
    state = releases.state
    real = state.limits[sample, limit]
    ideal = np.broadcast_to(state.ideals, state.limits.shape)[sample, limit]
    material = losses.give_up >= optimizer.give_up_of(_MATERIAL)[:, 0]
    columns = losses.as_losses(optimizer.ranks) | {
        "sample": sample,
        "limit": limit,
        "real": real,
        "ideal": ideal,
        "tightened": releases.tightened[sample, limit],
        "costing": lexicographically_positive(losses.counted),
        "binding": optimizer.binding(releases.base)[sample, limit] & releases.on[sample],
        "nonlocal_price": np.where(
            model.no_ideal(limit, ideal), 0.0, np.abs(losses.objective / (real - ideal))
        ),
        **{f"material_{rank}": material[:, k] for k, rank in enumerate(optimizer.ranks)},
    }
    table = pd.DataFrame(columns)
    unreal = model.neither_is_a_limit(limit, real, ideal) & ~losses.values.any(axis=1)
    return table[~unreal].reset_index(drop=True) if unreal.any() else table
