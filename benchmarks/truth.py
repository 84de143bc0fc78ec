"""The audit against a closed loop whose true losses are known. All data are synthetic.

    python -m benchmarks.truth [effects] [slips] [range] [--seeds 101 102 ...]

`effects` prints audit ÷ truth for each effect; `slips`, how often a typing error in the plant file
is found; `range`, how often the range under gain_error holds the truth.
"""

import argparse
import itertools
import json
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import apcopt
from benchmarks import closed_loop
from benchmarks.closed_loop import CVS, GAINS, MVS, Case

ALL = {"slow": 1, "noise": 0.03, "max_step": 0.05, "off": 0.15, "mv_off": 0.1, "windup": 0.2}
EFFECTS: dict[str, dict[str, Any]] = {
    "None": {},
    "Slow dynamics, predictions logged": {"slow": 1},
    "Slow dynamics, from `dynamics`": {"slow": 1, "without": "predicted"},
    "Slow dynamics, with neither": {"slow": 1, "without": "predicted,dynamics"},
    "`max_step` of 5%": {"max_step": 0.05},
    "Off a quarter of the time": {"off": 0.25},
    "A valve wound up": {"windup": 0.2},
    "All, with noise; predictions logged": ALL,
    "All, with noise; from `dynamics`": ALL | {"without": "predicted"},
}
_simulate = lru_cache(maxsize=64)(closed_loop.simulate)


def audit(case: Case, **options: Any) -> tuple[apcopt.HistoryAudit, dict[str, float]]:
    """The audit of what the case logs, and the true losses."""
    columns, truth = _simulate(replace(case, typo="", without=""))
    left_out = case.without.split(",")
    logged = {k: x for k, x in columns.items() if k.split(".")[-1] not in left_out}
    history = pd.DataFrame({k: x if k == "time" else x.round(6) for k, x in logged.items()})
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", apcopt.Notice)
        path = Path(folder, "plant.yaml")
        path.write_text(json.dumps(closed_loop.plant_file(case)), "utf-8")
        return apcopt.audit(apcopt.load(path), history, **options), truth["loss"]


def ratios(case: Case) -> dict[str, Any]:
    result, truth = audit(case)
    found = dict(
        zip(result.totals.name + "." + result.totals.side, result.totals.loss, strict=True)
    )
    allowed = {k: 0.1 * abs(truth[k]) + 0.01 * truth["joint"] for k in closed_loop.LABELS}
    return {
        "joint": result.joint_loss / truth["joint"],
        "causes": result.causes.loss.sum() / truth["everything"],
        "limits": max(abs(found.get(k, 0.0) - truth[k]) / most for k, most in allowed.items()),
        "verdict": result.fidelity.verdict,
    }


def cases(seeds: list[int], **settings: Any) -> Iterator[Case]:
    return (Case(seed, gains=gains, **settings) for gains in GAINS for seed in seeds)


def effects(seeds: list[int]) -> None:
    print(
        "| Effect | Joint loss | All causes | Worst limit | False alarms |\n|---|---|---|---|---|"
    )
    for name, settings in EFFECTS.items():
        runs = pd.DataFrame(map(ratios, cases(seeds, **settings)))
        spans = [f"{runs[key].min():.2f} to {runs[key].max():.2f}" for key in ("joint", "causes")]
        alarms = f"{(runs.verdict == 'differs').sum()} of {len(runs)}"
        print(f"| {name} | {' | '.join(spans)} | {runs.limits.max():.2f} | {alarms} |", flush=True)


def changes_targets(case: Case) -> bool:
    """Whether the slip moves a target in over 1% of the samples, by the loop's own LP."""
    log, _ = _simulate(replace(case, typo="", without=""))
    costs = np.array([fields["cost"] for fields in closed_loop.plant_file(case)["mvs"].values()])
    value = np.column_stack([log[v] for v in MVS] + [log[f"{v}.predicted"] for v in CVS])
    room = closed_loop.IDEAL - value[:, None]
    for label, (side, v) in zip(closed_loop.LABELS, closed_loop.CLAMPS, strict=True):
        room[:, side, v] = log[label] - value[:, v]
    for j, v in enumerate(MVS):
        room[:, 1, j] = np.where(log[f"{v}.windup"], room[:, 1, j].clip(max=0), room[:, 1, j])
        room[:, 0, j] = np.minimum(room[:, 0, j], room[:, 1, j])
        room[:, :, j] = (
            room[:, :, j].clip(-case.max_step, case.max_step) * log[f"{v}.active"][:, None]
        )
    room = room[None, log["controller.on"] == 1][:, ::5]
    right, wrong = (
        closed_loop.optimizer(case.gains, cost)(room)[0] for cost in (closed_loop.COST, costs)
    )
    return bool((np.abs(right - wrong)[:, : len(MVS)].max(axis=1) > 0.01).mean() > 0.01)


def caught(case: Case) -> dict[str, Any]:
    field, name, other = case.typo.split(":")
    fidelity = audit(case)[0].fidelity
    first = fidelity.suspects.head(2)
    named = (
        (first.field == field) & (first.name == name) & ((first.mv == other) | (field == "cost"))
    )
    return {"field": field, "differs": fidelity.verdict == "differs", "named": named.any()}


def slips(seeds: list[int]) -> None:
    typos = [f"gain:{cv}:{mv}" for cv in CVS for mv in MVS]
    typos += [f"cost:{mv}:{factor}" for mv in MVS for factor in (-1, 10, 0.1, 3)]
    print("| Slip | Start | Cases | `differs` | Among the first two |\n|---|---|---|---|---|")
    for start, without in (("predictions", ""), ("`dynamics`", "predicted")):
        tried = (
            replace(case, typo=typo)
            for case, typo in itertools.product(cases(seeds, **ALL, without=without), typos)
        )
        runs = pd.DataFrame(caught(c) for c in tried if "gain" in c.typo or changes_targets(c))
        for field, rows in runs.groupby("field"):
            counts = f"{len(rows)} | {rows.differs.sum()} | {rows.named.sum()}"
            print(f"| {field} | {start} | {counts} |", flush=True)


def held(seeds: list[int]) -> None:
    rows = []
    for case in cases(seeds, **ALL, gain_error=0.2):
        result, truth = audit(case, gain_error=0.2)
        totals = result.totals.set_index(result.totals.name + "." + result.totals.side)
        joint = result.joint_loss, result.joint_loss_low, result.joint_loss_high
        rows.append(("joint", truth["joint"], *joint))
        for label, row in totals[totals.loss > 0.05 * result.joint_loss].iterrows():
            rows.append(("limit", truth[label], row.loss, row.loss_low, row.loss_high))
    table = pd.DataFrame(rows, columns=["of", "truth", "loss", "low", "high"])
    for of, runs in table.groupby("of"):
        inside = runs.truth.between(runs.low, runs.high)
        ends = ", ".join(f"{(runs[end] / runs.loss).median():.2f}" for end in ("low", "high"))
        true = ", ".join(f"{x:.2f}" for x in (runs.truth / runs.loss).quantile([0.05, 0.95]))
        print(f"{of}: held {inside.sum()} of {len(runs)}; median ends ÷ loss {ends}; truth {true}")


if __name__ == "__main__":
    parts = {"effects": effects, "slips": slips, "range": held}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--seeds", nargs="+", type=int, default=[101, 102, 103])
    options = parser.parse_args()
    for part in options.parts:
        parts[part](options.seeds)
