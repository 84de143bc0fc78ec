"""How far the plant bears the audit's money out, on plants that differ from their models.

    python -m benchmarks.money [gains] [costs] [hard] [--first 1001] [--seeds 20] [--keep FOLDER]

All data are simulated: two weeks of `closed_loop` or `evaporator` for each seed. `gains` has plants
whose gains are off; `costs`, controllers whose LP costs are tuning numbers; `hard`, what else can
go wrong. The method was developed on seeds 1 to 40. `--keep` stores the simulations for next time.
"""

import argparse
import json
import pickle
import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import apcopt
from benchmarks import closed_loop, evaporator

Case = closed_loop.Case | evaporator.Case
COLUMN = closed_loop.Case(days=14, spells=7, slow=1, noise=0.02)
EVAPORATOR = evaporator.Case(days=14, spell=48, wander=2)
TROUBLES = {"max_step": 0.05, "off": 0.15, "mv_off": 0.1, "windup": 0.2}
PLAIN, OFF = replace(COLUMN, gains="plain", gain_error=0.3), replace(EVAPORATOR, gain_error=0.3)
PARTS: dict[str, dict[str, Case]] = {
    "gains": {
        "Column, well conditioned, gains 30% off": PLAIN,
        "Column, nearly collinear, gains 30% off": replace(COLUMN, gain_error=0.3),
        "Evaporator, gains 30% off": OFF,
        "Column, nearly collinear, exact gains": COLUMN,
        "Evaporator, gains as tested": EVAPORATOR,
    },
    "costs": {
        "Evaporator, feed first, then utilities": replace(EVAPORATOR, tuning=1),
        "Evaporator, feed first, then steam": replace(EVAPORATOR, tuning=2),
    },
    "hard": {
        "Evaporator, 30% off, a clamp that answers a hidden upset": replace(OFF, reactive=0.1),
        "Evaporator, 30% off, a ramp": replace(OFF, ramp=1),
        "Column, 30% off, time off and wind-up, no predictions": replace(
            PLAIN, **TROUBLES, without="predicted"
        ),
    },
}


def simulated(case: Case, seeds: Sequence[int], keep: Path | None = None) -> list[evaporator.Run]:
    stored = None
    if keep:
        changed = {k: v for k, v in vars(case).items() if v != getattr(type(case), k)}
        name = "-".join(f"{key}={value}" for key, value in changed.items())
        stored = keep / f"{name}-{seeds[0]}-{len(seeds)}.pickle"
        if stored.exists():
            return pickle.loads(stored.read_bytes())
    if isinstance(case, evaporator.Case):
        runs = evaporator.simulate_seeds(case, seeds)
    else:
        plant = closed_loop.plant_file(case)
        runs = [(plant, *run) for run in closed_loop.simulate_seeds(case, seeds)]
    if stored:
        stored.parent.mkdir(parents=True, exist_ok=True)
        stored.write_bytes(pickle.dumps(runs))
    return runs


def audit(plant: dict[str, Any], history: dict[str, np.ndarray]) -> apcopt.HistoryAudit:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", apcopt.Notice)
        path = Path(folder, "plant.yaml")
        path.write_text(json.dumps(plant), "utf-8")
        return apcopt.audit(apcopt.load(path), pd.DataFrame(history))


def scored(run: evaporator.Run, every: int = 1) -> dict[str, Any]:
    """One run's audit against its truth. It reads one sample in `every`."""
    result = audit(run[0], {tag: column[::every] for tag, column in run[1].items()})
    truth = run[2]["loss"]
    check, joint = result.model_check, truth["joint"]
    totals = result.totals.set_index(result.totals.name + "." + result.totals.side)
    true = pd.Series(truth)[totals.index]
    large = true.abs() > 0.05 * abs(joint)
    headline = result.measured_joint_loss if check.verdict == "differs" else result.joint_loss
    return {
        "model": abs(result.joint_loss / joint - 1),
        "measured": abs(result.measured_joint_loss / joint - 1),
        "headline": abs(headline / joint - 1),
        "held": result.measured_joint_low <= joint <= result.measured_joint_high,
        "width": (result.measured_joint_high - result.measured_joint_low) / abs(joint) / 2,
        "limits": (totals.measured_loss / true - 1).abs()[large].tolist(),
        "limits_held": true.between(totals.measured_low, totals.measured_high)[large].tolist(),
        "model_first": true[totals.loss.idxmax()] / true.max(),
        "first": true.iloc[0] / true.max(),
        "verdict": check.verdict,
        "reactive": bool(check.reactive),
    }


def row(part: str, case: Case, runs: pd.DataFrame) -> dict[str, str]:
    """The cells of one plant, by their headings."""
    if part == "costs":
        return {
            "Model's joint loss: median error, worst": _errors(runs.model),
            "Headline: median error, worst": _errors(runs.headline),
            "The limit put first ÷ the costliest, at worst": f"{runs['first'].min():.0%}",
            "`untested`": str((runs.verdict == "untested").sum()),
        }
    far = runs.model > (0.5 if isinstance(case, evaporator.Case) else 0.15)
    verdicts = (str((runs.verdict == word).sum()) for word in ("holds", "differs", "untested"))
    return {
        "Joint loss: model, measured": f"{runs.model.median():.1%}, {runs.measured.median():.1%}",
        "Range holds it": f"{runs.held.sum()} (±{runs.width.median():.0%})",
        "One limit, measured": f"{np.nanmedian(runs.limits.sum()):.0%}",
        "Its range holds it": f"{np.mean(runs.limits_held.sum()):.0%}",
        "Costliest first: model, audit": f"{sum(runs.model_first == 1)}, {sum(runs['first'] == 1)}",
        "`holds`, `differs`, `untested`": ", ".join(verdicts),
        "Far off, and `differs`": f"{(runs.verdict[far] == 'differs').sum()} of {far.sum()}",
        "Reactive": str(runs.reactive.sum()),
    }


def _errors(errors: pd.Series) -> str:
    return f"{errors.median():.0%}, {errors.max():.0%}"


def table(part: str, seeds: Sequence[int], keep: Path | None) -> None:
    print(f"\nSimulated, {len(seeds)} seeds from {seeds[0]}.\n")
    for k, (name, case) in enumerate(PARTS[part].items()):
        every = 5 if part == "costs" else 1  # true costs take longer, so take ten-minute samples
        runs = [scored(run, every) for run in simulated(case, seeds, keep)]
        cells = row(part, case, pd.DataFrame(runs))
        if not k:
            print(f"| Plant | {' | '.join(cells)} |\n|---{'|---' * len(cells)}|")
        print(f"| {name} | {' | '.join(cells.values())} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--first", type=int, default=1001, help="the first seed")
    parser.add_argument("--seeds", type=int, default=20, help="how many")
    parser.add_argument("--keep", type=Path, help="a folder for the simulations")
    options = parser.parse_args()
    for part in options.parts:
        table(part, range(options.first, options.first + options.seeds), options.keep)
