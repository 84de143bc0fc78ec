"""How the variables respond to a schedule, between its moves as well as once settled."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from apcopt.errors import InputError
from apcopt.plant.dynamics import Dynamics, Pairwise, Sampled
from apcopt.plant.plant import Plant
from apcopt.studies.design.setup import Setup

SETTLED = 0.02  # of a CV's response
_MOST_NUMBERS = 30_000_000  # in one array of a simulation
_LEAST_PHASES, _MOST_PHASES = 16, 160  # evenly spread over a hold, besides the corners
_PER_LAG = 16  # phases in the shortest time constant
_INSTANT = 1e-8  # of a hold: how far on each side of a jump it is looked at
_SAME_PHASE = 11  # decimals of a hold in which two phases must agree to be one


@dataclass(frozen=True, eq=False)
class Response:
    """The effect of moving each MV for one hold. A ramp's is on its level."""

    hold: float
    phases: np.ndarray  # minutes into a hold at which the variables are looked at
    pulses: np.ndarray  # [holds since, phase, variable, MV]
    lasting: np.ndarray  # [variable, MV]: what a ramp keeps of it for ever after
    slopes: np.ndarray  # of each ramp now
    predicted: np.ndarray  # False for a ramp with no dynamics: its slope stands for its level
    dynamic: bool

    def __len__(self) -> int:
        """The holds that a move takes to die away."""
        return len(self.pulses)

    def run(self, moves: np.ndarray) -> np.ndarray:
        """[hold, phase, variable], for the MVs' distances from their present values."""
        memory, phases, variables, mvs = self.pulses.shape
        _check_size(len(moves) * max(phases * variables, memory * mvs))
        padded = np.vstack([np.zeros((memory, mvs)), moves])
        recent = sliding_window_view(padded[1:], memory, axis=0).reshape(len(moves), -1)
        weights = self.pulses[::-1].transpose(3, 0, 1, 2).reshape(mvs * memory, -1)
        path = (recent @ weights).reshape(len(moves), phases, variables)
        if self.lasting.any():
            path += (padded[: len(moves)].cumsum(axis=0) @ self.lasting.T)[:, None]
        return path

    def weights(self, hold: int, phase: int, variable: int) -> np.ndarray:
        """[hold, MV]: what the moves up to that hold add to one entry of `run`."""
        older = np.tile(self.lasting[variable], (max(hold + 1 - len(self), 0), 1))
        return np.vstack([older, self.pulses[: hold + 1, phase, variable][::-1]])

    def minutes(self, holds: int) -> np.ndarray:
        """[hold, phase]"""
        return self.hold * np.arange(holds)[:, None] + self.phases

    def drift(self, holds: int) -> np.ndarray:
        """Like `run`, if no MV moves."""
        return self.minutes(holds)[..., None] * self.slopes


def steady_response(setup: Setup, hold: float) -> Response:
    """Only where each hold settles."""
    gains, predicted = setup.response, (setup.variables.kind != "ramp").to_numpy()
    still = np.zeros(len(gains))
    return Response(hold, np.zeros(1), gains[None, None], 0 * gains, still, predicted, False)


def response_of(plant: Plant, setup: Setup, hold: float) -> Response:
    """The pulse responses of the plant's dynamics, or its steady state if it has none."""
    dynamics, gains, count = plant.dynamics, setup.response, len(setup.mvs)
    if dynamics is None:
        return steady_response(setup, hold)
    columns = plant.gains.columns.get_indexer(pd.Index(setup.mvs))
    span = 1.5 * dynamics.settling  # by then a lag has 0.003% left to bring
    phases, holds = _phases(dynamics, gains[count:] != 0, columns, hold, span), span // hold + 2
    _check_size(holds * len(phases) * gains.size)
    minutes = hold * np.arange(holds)[:, None] + phases
    steps = np.tile(gains, (*minutes.shape, 1, 1))
    for block, times in zip(steps[:-1], minutes, strict=False):
        block[:, count:] *= dynamics.shares(times)[..., columns]
    pulses, ramps = np.diff(steps, axis=0, prepend=0), (setup.variables.kind == "ramp").to_numpy()
    lasting = np.zeros(gains.shape)
    if ramps.any():
        pulses[:, :, ramps] = _integral(pulses[:, :, ramps], minutes)
        lasting[ramps] = hold * gains[ramps]
    slopes = np.where(ramps, np.pad(plant.cvs.slope.to_numpy(), (count, 0)), 0.0)
    return Response(hold, phases, pulses, lasting, slopes, np.ones(len(gains), bool), True)


def settling_time(plant: Plant, setup: Setup, sizes: np.ndarray) -> float:
    """Minutes until every CV of the square part has settled, after moves of these sizes."""
    return float(settling_times(plant, setup, sizes).max())


def settling_times(plant: Plant, setup: Setup, sizes: np.ndarray) -> pd.Series:
    """The same for each of those CVs, by the stated gains and dynamics; NaN without dynamics."""
    if plant.dynamics is None:
        return pd.Series(math.nan, setup.cvs)
    rows = plant.gains.index.get_indexer(pd.Index(setup.cvs))
    columns = plant.gains.columns.get_indexer(pd.Index(setup.mvs))
    effects = np.abs(plant.gains.loc[setup.cvs, setup.mvs].to_numpy()) * sizes
    times = np.linspace(0, plant.dynamics.settling, 500)
    shares = [plant.dynamics.shares(some)[:, rows][..., columns] for some in np.split(times, 10)]
    left = (np.abs(1 - np.concatenate(shares)) * effects).sum(axis=2)
    late = left[:-1] > SETTLED * effects.sum(axis=1)
    return pd.Series((late * times[1:, None]).max(axis=0), setup.cvs)


def _phases(
    dynamics: Dynamics, moved: np.ndarray, columns: np.ndarray, hold: float, span: float
) -> np.ndarray:
    """A peak is most often at a corner of some response, so every corner is among them."""
    reach, count, corners = min(hold, span), _LEAST_PHASES, np.zeros(0)
    if isinstance(dynamics, Pairwise):
        delays, lags = (table[:, columns][moved] for table in (dynamics.delays, dynamics.lags))
        wanted = _PER_LAG * reach / lags[lags > 0].min(initial=np.inf)
        count = int(np.clip(wanted, count, _MOST_PHASES))
        quick = lags < 0.5 * _PER_LAG * reach / count  # too quick for the even phases
        bends = delays[quick, None] + lags[quick, None] * [0.2, 0.4, 0.7, 1, 1.5, 2, 3, 4, 6]
        jumps = delays[lags == 0, None] + hold * np.array([-_INSTANT, _INSTANT])
        knots = [minutes for minutes, _ in dynamics.curves.values()]
        corners = np.concatenate([delays, bends.ravel(), jumps.ravel(), *knots])
    elif isinstance(dynamics, Sampled):
        corners = np.arange(0, span, getattr(dynamics.written, "interval", hold))
    shares = np.concatenate([np.linspace(0, reach, count + 1), corners % hold, [hold]]) / hold
    return hold * np.unique(shares.round(_SAME_PHASE).clip(max=1 - _INSTANT))


def _integral(slopes: np.ndarray, minutes: np.ndarray) -> np.ndarray:
    """Over holds and phases together, by trapezoids."""
    flat = slopes.reshape(minutes.size, -1)
    gained = np.diff(minutes.ravel())[:, None] * (flat[1:] + flat[:-1]) / 2
    return np.vstack([0 * flat[0], gained.cumsum(axis=0)]).reshape(slopes.shape)


def _check_size(numbers: float) -> None:
    if numbers > _MOST_NUMBERS:
        raise InputError(
            "the test is too large to simulate with its dynamics. Give a shorter --length and "
            "repeat the schedule, or a --hold nearer to the time that the plant takes to settle."
        )
