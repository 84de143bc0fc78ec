"""How far the optimizer's targets jump when one limit moves a little, before and after a repair."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from apcopt.errors import InputError, SolveError, notice
from apcopt.plant.plant import Plant

STEP = 0.01  # of the span of the limit's variable
_NO_JUMP = 1e-7  # of an MV's span: the solvers' tolerance
_WORST = 8  # limits that are reported for each of the two plants


@dataclass(frozen=True, eq=False)
class Jumps:
    """The sensitivity of the targets to the limits; empty without limits and costs."""

    limits: pd.DataFrame | None = None  # the most sensitive, worst first
    targets: pd.DataFrame | None = None  # where each MV goes with the limits as they are
    solvers: Sequence[str] = ()


def target_jumps(before: Plant, after: Plant, solver: str | None) -> Jumps:
    """A jump is the largest move of any MV's target, as a share of that MV's span, when one
    limit moves by `STEP` one way or the other."""
    variables = pd.concat([before.mvs, before.cvs])
    has_limits = np.isfinite(variables[["low", "high"]].to_numpy()).any()
    if not (has_limits and variables[["cost", "weight"]].to_numpy().any()):
        return Jumps()
    which = "original"
    try:
        old = _Probe(before, solver)
        which = "repaired"
        new = _Probe(after, solver, old.steps)
        limits = sorted({*old.most_sensitive(), *new.most_sensitive()})
        rows = [(*old.jump(limit), *new.jump(limit)) for limit in limits]
    except (InputError, SolveError) as error:
        notice(f"the jumps of the targets are left out. With the {which} gains, {error}")
        return Jumps()
    table = old.optimizer.limits.loc[limits, ["name", "side"]].reset_index(drop=True)
    table["step"] = old.steps[limits]
    columns = [f"{word}{when}" for when in ("", "_after") for word in ("mv", "move", "jump")]
    table = table.join(pd.DataFrame(rows, columns=columns))
    table = table.sort_values("jump", ascending=False, kind="stable", ignore_index=True)
    mvs = len(old.spans)
    targets = pd.DataFrame(
        {"mv": old.spans.index, "target": old.positions[:mvs], "target_after": new.positions[:mvs]}
    )
    targets["shift"] = (targets.target_after - targets.target).abs() / old.spans.to_numpy()
    return Jumps(table, targets, sorted((old.optimizer.solvers | new.optimizer.solvers) - {""}))


class _Probe:
    """One plant's optimizer, compiled once and solved with one limit moved at a time."""

    def __init__(self, plant: Plant, solver: str | None, steps: np.ndarray | None = None) -> None:
        # Imported here, so that binning a bare matrix does not wait for Pyomo to load.
        from apcopt.controller.optimizer import Optimizer

        self.optimizer = optimizer = Optimizer(plant, solver=solver)
        self.steps = STEP * optimizer.limits.scale.to_numpy() if steps is None else steps
        self.spans = optimizer.variables.scale[plant.mvs.index]
        self.readings = optimizer.now
        self.positions = optimizer.positions(optimizer.solve_now())[0]

    def most_sensitive(self) -> list[int]:
        """A quick look at every limit within a step of the targets, with no ties broken."""
        optimizer, table = self.optimizer, self.optimizer.limits
        room = table.sign * (self.readings.limits[0] - self.positions) - table.soft
        near = (room <= self.steps) & self.readings.in_service[0] & (table.kind != "ramp")
        cases = [(k, limits) for k in np.flatnonzero(near).tolist() for limits in self._moved(k)]
        if not cases:
            return []
        readings = self.readings.take(np.zeros(len(cases), dtype=int))
        optima = optimizer.solve(replace(readings, limits=np.vstack([each for _, each in cases])))
        jumps = np.abs(self._moves(optimizer.positions(optima)) / self.spans.to_numpy()).max(axis=1)
        largest = pd.Series(jumps).groupby(np.array([k for k, _ in cases])).max()
        return largest.nlargest(_WORST).index.tolist()

    def jump(self, limit: int) -> tuple[str, float, float]:
        """The MV that jumps most, its move in its own units, and that as a share of its span."""
        found = [("", 0.0, 0.0)]
        for limits in self._moved(limit):
            optimum = self.optimizer.solve_now(replace(self.readings, limits=limits))
            moves = np.abs(self._moves(self.optimizer.positions(optimum))[0])
            shares = moves / self.spans
            if shares.max() > _NO_JUMP:
                found.append((shares.idxmax(), moves[shares.argmax()], shares.max()))
        return max(found, key=lambda jump: jump[2])

    def _moves(self, positions: np.ndarray) -> np.ndarray:
        return (positions - self.positions)[:, : len(self.spans)]

    def _moved(self, limit: int) -> list[np.ndarray]:
        """All the limits, with this one a step down and a step up, unless that crosses them."""
        both = [self.readings.limits.copy() for _ in range(2)]
        both[0][0, limit] -= self.steps[limit]
        both[1][0, limit] += self.steps[limit]
        return [limits for limits in both if np.less_equal(*limits.reshape(2, -1)).all()]
