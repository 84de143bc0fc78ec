"""A column under DMC-like control, for which the true loss of each clamp is known.

    python -m benchmarks.closed_loop OUT_DIR [--seed 1] [--slow 1] [--noise 0.05] ...   (see Case)

It writes plant.yaml, history.csv and truth.json. All data are synthetic. The dynamics and the
"shell" gains are those of Prett and Morari's heavy-oil fractionator; limits and costs are ours.
The same disturbances are run side by side: as clamped, with each clamp released, with all released
("joint"), and with all released and nothing ever off or wound up ("everything"). A true loss is a
difference of realised cost between two such runs. It shares no code with apcopt.
"""

import argparse
import itertools
import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

MVS = ["TOP_DRAW", "SIDE_DRAW", "BOT_DUTY"]
CVS = ["TOP_EP", "SIDE_EP", "TOP_T", "MID_T", "BOT_T"]
DVS = ["MID_DUTY", "TOP_DUTY"]  # the controller measures only the first
NAMES, M = MVS + CVS, len(MVS)
GAINS = {  # a row for each CV; columns are the MVs, then the DVs
    "shell": [[4.05, 1.77, 5.88, 1.20, 1.44], [5.39, 5.72, 6.90, 1.52, 1.83],
              [3.66, 1.65, 5.53, 1.16, 1.27], [4.06, 4.18, 6.53, 1.19, 1.17],
              [4.38, 4.42, 7.20, 1.14, 1.26]],  # nearly collinear
    "plain": [[2.0, 0.3, 0.6, 1.20, 1.44], [0.8, 2.5, 0.5, 1.52, 1.83],
              [1.2, -0.4, 0.8, 1.16, 1.27], [0.5, 1.0, -0.6, 1.19, 1.17],
              [0.6, 0.5, 2.2, 1.14, 1.26]],  # well conditioned
    "mixed": [[1.6, -0.9, 0.7, 1.20, 1.44], [-0.7, 2.1, 1.1, 1.52, 1.83],
              [1.4, 0.8, -0.9, 1.16, 1.27], [0.9, 1.7, 0.4, 1.19, 1.17],
              [-0.5, 0.9, 2.6, 1.14, 1.26]],  # MVs that work against each other
}  # fmt: skip
LAG = np.array([[50, 60, 50, 45, 40], [50, 60, 40, 25, 20], [9, 30, 40, 11, 6],
                [13, 33, 9, 19, 24], [33, 44, 19, 27, 32]])  # fmt: skip
DEAD = np.array([[27, 28, 27, 27, 27], [18, 14, 15, 15, 15], [2, 20, 2, 0, 0],
                 [8, 4, 1, 0, 0], [20, 22, 0, 0, 0]])  # fmt: skip
COST = np.array([-1000.0, -600.0, 300.0])  # USD per hour, per unit of each MV
RANK = np.array([2, 2, 3, 3, 1])
IDEAL = np.outer([-1, 1], [0.5, 0.5, 0.5, 0.5, 0.5, 1.0, 1.0, 0.5])  # [side, variable]
CLAMPS = [(1, 0), (0, 2), (1, 4), (0, 7)]  # (side, variable)
LABELS = [f"{NAMES[v]}.{('low', 'high')[side]}" for side, v in CLAMPS]


@dataclass(frozen=True)
class Case:
    """The defaults are the plant that the audit assumes: instant, exact and always on."""

    seed: int = 1
    days: float = 3.0
    gains: str = "shell"
    upset: float = 0.08  # standard deviation of each DV
    slow: float = 0.0  # times the published lags and dead times
    noise: float = 0.0  # standard deviation of each CV's reading; most spans are 1
    max_step: float = np.inf  # of the steady-state targets
    off: float = 0.0  # share of the time with the whole controller off
    mv_off: float = 0.0  # ... with TOP_DRAW in manual
    windup: float = 0.0  # ... with TOP_DRAW's valve saturating below its high limit
    gain_error: float = 0.0  # each true gain is the model's times 1 ± up to this
    park: int = 1  # 1: operators take MVs in manual to a safe place; 0: they leave them still
    typo: str = ""  # in the plant file only: "cost:MV:FACTOR", "rank:CV:RANK" or "gain:CV:MV"
    without: str = ""  # what the files leave out: any of "target,predicted,dynamics"


class RankedLP:
    """The exact ranked LP, with no solver: the best of all points where M limits meet."""

    def __init__(self, gain: np.ndarray, cost: np.ndarray, rank: np.ndarray) -> None:
        self.rows, self.cost = np.vstack([np.eye(M), gain]), cost
        rank = np.r_[np.zeros(M), rank]  # the MV limits come before all ranks
        self.ranks = np.array([rank == r for r in np.unique(rank)], float)
        count, maps = len(self.rows), []
        for meet in map(list, itertools.combinations(range(count), M)):
            if abs(np.linalg.det(self.rows[meet])) > 1e-9:
                for sides in itertools.product((0, count), repeat=M):
                    maps.append(np.zeros((count, 2 * count)))
                    maps[-1][:, np.add(meet, sides)] = self.rows @ np.linalg.inv(self.rows[meet])
        self.maps = np.transpose(maps, (2, 1, 0)).reshape(2 * count, -1)

    def __call__(self, room: np.ndarray) -> np.ndarray:
        """From room[run, side, variable], the limits less the values: moves[run, variable]."""
        runs = len(room)
        moves = (room.reshape(runs, -1) @ self.maps).reshape(runs, len(self.rows), -1)
        over = np.maximum(room[:, 0, :, None] - moves, moves - room[:, 1, :, None])
        beaten = False
        for aim in (self.ranks @ np.maximum(over, 0, out=over)).swapaxes(0, 1):
            aim = np.where(beaten, np.inf, aim)
            beaten = aim > aim.min(axis=1, keepdims=True) + 1e-10
        best = np.where(beaten, np.inf, self.cost @ moves[:, :M]).argmin(axis=1)
        return moves[np.arange(runs), :, best]


def still_to_come(gain: np.ndarray, slow: float) -> np.ndarray:
    """[minute, CV, input]: the part of a unit step's effect that has not arrived yet."""
    minutes = np.arange(1, int(400 * slow) + 2)[:, None, None]
    return gain * np.exp(-np.maximum(minutes - DEAD * slow, 0) / (LAG * slow + 1e-9))


def move_laws(
    gain: np.ndarray, slow: float, suppression: float = 6.0
) -> tuple[np.ndarray, np.ndarray]:
    """Least-squares DMC whose five moves end at the MV targets. Returns the minutes ahead that it
    looks at, and for each set of free MVs the map from (CV errors there, MV errors) to a move."""
    ahead = np.unique(np.linspace(0, 200 * slow, 25).astype(int))
    step = (gain - still_to_come(gain, slow))[:, :, :M]
    starts = (np.array([0, 4, 10, 20, 40]) * slow).astype(int)
    moved = [step[np.maximum(ahead - s, 0)] * (ahead >= s)[:, None, None] for s in starts]
    effect = np.concatenate(moved, axis=2).reshape(-1, M * len(starts))
    lhs = np.vstack([effect, 1e3 * np.tile(np.eye(M), len(starts))])
    weight = (suppression * np.abs(gain[:, :M]).mean()) ** 2 * max(slow, 1)
    free = [lhs * np.tile(mask, len(starts)) for mask in itertools.product((0, 1), repeat=M)]
    laws = np.array([np.linalg.solve(a.T @ a + weight * np.eye(a.shape[1]), a.T)[:M] for a in free])
    laws[:, :, -M:] *= 1e3
    return ahead, laws


def spells(rng: np.random.Generator, minutes: int, share: float, count: int = 2) -> np.ndarray:
    """True in `count` spells that together last `share` of the time."""
    part, mask = minutes // count, np.zeros(minutes, bool)
    for k in range(count):
        start = k * part + int(rng.uniform(0, 1 - share) * part)
        mask[start : start + int(share * part)] = True
    return mask


def simulate(case: Case) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Returns the history {column: values} of the clamped run, and the truth."""
    rng, minutes, runs = np.random.default_rng(case.seed), int(case.days * 1440), len(CLAMPS) + 3
    model = np.array(GAINS[case.gains])
    true = model * (1 + case.gain_error * rng.uniform(-1, 1, model.shape))
    lp = RankedLP(model[:, :M], COST, RANK)
    best = lp(IDEAL[None])[0]

    limits = np.tile(IDEAL, (minutes, runs, 1, 1))  # run 0 is clamped; the last two are released
    for k, (side, v) in enumerate(CLAMPS):
        when = spells(rng, minutes, rng.uniform(0.25, 0.6))
        cut = rng.uniform(0.05, 0.2) if v < M else rng.uniform(0.15, 0.4)
        for run in set(range(runs - 2)) - {k + 1}:
            limits[when, run, side, v] = round(best[v] + (cut, -cut)[side], 3)
    memory = np.exp(-np.arange(1500) / 240) - np.exp(-np.arange(1500) / 10)  # hours of drift
    memory *= case.upset / np.linalg.norm(memory)
    dv = np.column_stack([np.convolve(rng.normal(size=minutes), memory)[:minutes] for _ in DVS])
    noise = case.noise * rng.normal(size=(minutes, len(CVS)))
    on = ~spells(rng, minutes, case.off)
    active, valve = np.ones((minutes, M), bool), np.full((minutes, M), np.inf)
    active[:, 0] = ~spells(rng, minutes, case.mv_off)
    valve[spells(rng, minutes, case.windup), 0] = best[0] - 0.22
    perfect = (np.arange(runs) == runs - 1)[:, None]

    known = model * [1, 1, 1, 1, 0]
    gains = np.vstack([true, known])  # the plant and the controller's model of it, side by side
    tails = np.hstack([still_to_come(true, case.slow), still_to_come(known, case.slow)])
    length, tails = len(tails), tails.reshape(-1, model.shape[1]).T
    pending = np.zeros((runs, minutes + length, len(gains)))
    ahead, laws = move_laws(model, case.slow)
    inputs = np.tile([*best[:M], 0, 0], (runs, 1))
    mv, bias, n = inputs[:, :M], np.zeros((runs, len(CVS))), len(CVS)
    paid, outside, travel, log = np.zeros((minutes, runs)), np.zeros(runs), np.zeros(runs), []
    for t in range(minutes):
        steady = inputs @ gains.T
        cv, modelled = np.hsplit(steady - pending[:, t], 2)
        bias += (0.2 if case.noise else 1.0) * (cv + noise[t] - modelled - bias)
        unforced = steady[:, n:] + bias
        room = limits[t] - np.hstack([mv, unforced])[:, None]
        serving, open_to = active[t] | perfect, np.where(perfect, np.inf, valve[t])
        wound = mv >= open_to - 1e-9
        room[:, 1, :M] = np.where(wound, np.minimum(room[:, 1, :M], 0), room[:, 1, :M])
        room[:, 0, :M] = np.minimum(room[:, 0, :M], room[:, 1, :M])
        room[:, :, :M] = room[:, :, :M].clip(-case.max_step, case.max_step) * serving[:, None]
        wish = lp(room)
        move = wish[:, :M]
        if case.slow:  # an MV whose target is at a limit goes straight there; DMC moves the rest
            free = (np.abs(move[:, None] - room[:, :, :M]) > 1e-9).all(axis=1)
            errors = (wish[:, None, M:] + pending[:, t + 1 + ahead, n:]).reshape(runs, -1)
            planned = laws[free @ 2 ** np.arange(M)[::-1]] @ np.hstack([errors, move])[:, :, None]
            move = np.where(free, planned[:, :, 0], 0.2 * move)
            move = move.clip(room[:, 0, :M].clip(max=0.05), room[:, 1, :M].clip(min=-0.05))
        by_hand = case.park * (best[:M] + 0.25 * np.sign(COST) - mv).clip(-0.01, 0.01)
        move = np.minimum(np.where((on[t] | perfect) & serving, move, by_hand), open_to - mv)
        log.append([*mv[0], *(cv[0] + noise[t]), *(np.r_[mv[0], unforced[0]] + wish[0]),
                    *unforced[0], *wound[0], *inputs[0, M:]])  # fmt: skip
        change = np.hstack([move, dv[t] - inputs[:, M:]])
        inputs += change
        pending[:, t + 1 : t + 1 + length] += (change @ tails).reshape(runs, length, -1)
        paid[t] = mv @ COST / 60
        travel += np.abs(move).sum(axis=1) / minutes
        outside += np.abs(cv - cv.clip(*IDEAL[:, M:])).sum(axis=1) / minutes

    heads = NAMES + [f"{v}.target" for v in NAMES] + [f"{v}.predicted" for v in CVS]
    history = dict(zip(heads + [f"{v}.windup" for v in MVS] + DVS, np.array(log).T, strict=True))
    history |= {label: limits[:, 0, *clamp] for label, clamp in zip(LABELS, CLAMPS, strict=True)}
    history |= {f"{v}.active": active[:, j] * 1 for j, v in enumerate(MVS)}
    history["controller.on"] = on * 1
    history = {
        tag: x for tag, x in history.items() if tag.split(".")[-1] not in case.without.split(",")
    }
    del history[DVS[1]]
    time = np.datetime64("2026-03-02T00:00") + np.arange(minutes)
    hourly = np.add.reduceat(paid[:, :1] - paid[:, 1:], np.arange(0, minutes, 60))
    return {"time": time, **history}, {
        "loss": dict(
            zip([*LABELS, "joint", "everything"], hourly.sum(axis=0).tolist(), strict=True)
        ),
        "hourly_loss": hourly.tolist(),
        "mean_outside_ideal": outside.tolist(),  # of the CVs, summed; for each run
        "mean_travel": travel.tolist(),  # of the MVs in a minute; over 0.02, the loop is cycling
    }


def plant_file(case: Case) -> dict[str, Any]:
    """The engineer's copy of the controller, with the typo if there is one."""
    gains = {
        cv: dict(zip(MVS + DVS, row, strict=True))
        for cv, row in zip(CVS, GAINS[case.gains], strict=True)
    }
    spec = {v: {"low": lo, "high": hi, "ideal_low": lo, "ideal_high": hi}
            for v, (lo, hi) in zip(NAMES, IDEAL.T.tolist(), strict=True)}  # fmt: skip
    for v, cost in zip(MVS, COST.tolist(), strict=True):
        spec[v] |= {"cost": cost} | ({"max_step": case.max_step} if case.max_step < np.inf else {})
    for v, rank in zip(CVS, RANK.tolist(), strict=True):
        spec[v]["rank"] = rank
    match case.typo.split(":"):
        case ["cost", v, factor]:
            spec[v]["cost"] *= float(factor)
        case ["rank", v, rank]:
            spec[v]["rank"] = int(rank)
        case ["gain", cv, v]:
            gains[cv][v] *= -1
    plant = {"format": 1, "name": "closed loop", "synthetic": True, "currency": "USD",
             "gains": gains, "mvs": {v: spec[v] for v in MVS}, "cvs": {v: spec[v] for v in CVS},
             "dvs": DVS}  # fmt: skip
    if case.slow and "dynamics" not in case.without:
        plant["dynamics"] = {
            cv: {v: {"lag": lag * case.slow, "delay": dead * case.slow}
                 for v, lag, dead in zip(MVS + DVS, lags, deads, strict=True)}
            for cv, lags, deads in zip(CVS, LAG.tolist(), DEAD.tolist(), strict=True)
        }  # fmt: skip
    return plant


def write(case: Case, folder: Path) -> dict[str, Any]:
    history, truth = simulate(case)
    folder.mkdir(parents=True, exist_ok=True)
    plant = plant_file(case) | {"history": "history.csv"}
    (folder / "plant.yaml").write_text(json.dumps(plant, indent=1), "utf-8")  # JSON is YAML
    (folder / "truth.json").write_text(json.dumps(truth, indent=1), "utf-8")
    rows = (
        ",".join([str(t), *(f"{x:.6g}" for x in rest)])
        for t, *rest in zip(*history.values(), strict=True)
    )
    (folder / "history.csv").write_text("\n".join([",".join(history), *rows, ""]), "utf-8")
    return truth


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    for field in fields(Case):
        flag = "--" + field.name.replace("_", "-")
        parser.add_argument(flag, type=field.type, default=field.default)
    options = vars(parser.parse_args())
    folder = options.pop("folder")
    print(json.dumps(write(Case(**options), folder)["loss"]))
