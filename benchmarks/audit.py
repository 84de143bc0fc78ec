"""The whole `apcopt audit` command against the fastest loops that can be written by hand.

    python -m benchmarks.audit [--case month year week day upsets] [--kind lp qp ranked]
                               [--seed 0 1 2] [--samples N] [--cpu]

For each case, kind and seed of the synthetic workload (benchmarks/workload.py), in turn:

- apcopt is timed from the start of its process to the end, as `apcopt audit plant.yaml --jobs 1
  --out DIR --json`: imports, reading, solving, checking, and writing the tables and the report.
- So is the loop of benchmarks/loops.py: on DAQP, or on HiGHS where limits are given up, which
  DAQP cannot solve. Short runs are repeated, and the best counts.
- For the first seed, so is the HiGHS loop on the LPs, but not for the year. Of CVXPY
  (benchmarks/peer.py) only the solving is timed, on 60 samples spread evenly, and scaled up.
- The objective, the joint loss and each limit's loss in loss.csv must be within 0.01 of CVXPY's at
  its samples, and of the loop's at all but 0.5% of them, since the loop checks nothing.
  Where limits are given up and a peer differs, the HiGHS loop solves again with the ranks held
  more tightly. No sample may be missing. If not, the exit status is 1.

The year takes one seed, unless --seed is given. Workloads are kept in the temporary folder.
"""

import argparse
import compileall
import hashlib
import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import apcopt
from apcopt.studies.bench.alone import peak_memory
from benchmarks import loops, peer, workload

AGREEMENT = 0.01
# The loops check nothing. And where 1e-12 of a rank is worth 1, no row can hold it well enough.
DISPUTED = 0.005
CVXPY_SAMPLES, HIGHS_SAMPLES = 60, 50_000
REPEATS, REPEAT_SECONDS = 3, 8  # a race is run again until either is reached


@dataclass(frozen=True)
class Case:
    cvs: int
    mvs: int
    samples: int
    kinds: tuple[str, ...]
    goal: float | None  # the most that apcopt may take, in multiples of the loop's time
    upsets: float = 1.0

    @property
    def loop(self) -> str:
        return "daqp" if self.upsets == 1 else "highs"


CASES = {
    "month": Case(19, 10, 43_200, ("lp", "qp"), goal=1.4),
    "year": Case(19, 10, 525_600, ("lp", "qp"), goal=1),
    "week": Case(100, 40, 10_080, ("lp", "qp", "ranked"), goal=3),
    "day": Case(300, 100, 1_440, ("lp", "qp", "ranked"), goal=None),
    "upsets": Case(19, 10, 43_200, ("ranked",), goal=1 / 1.3, upsets=4),
}


def cached_workload(case: Case, kind: str, seed: int) -> Path:
    version = hashlib.sha256(Path(workload.__file__).read_bytes()).hexdigest()[:8]
    name = f"{case.cvs}x{case.mvs}-{case.samples}-{kind}-{seed}-{case.upsets:g}"
    folder = Path(tempfile.gettempdir(), f"apcopt-workloads-{version}", name)
    if not (folder / "plant.yaml").exists():
        workload.write(folder, case.cvs, case.mvs, case.samples, kind, seed, case.upsets)
    return folder


def run(arguments: list, cpu: bool, printed: Path) -> tuple[float, float]:
    """The seconds and the peak megabytes of `python -m` with these arguments."""
    with (
        tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace") as log,
        printed.open("wb") as output,
    ):
        start = time.perf_counter()
        command = [sys.executable, "-m", *map(str, arguments)]
        process = subprocess.Popen(command, stdout=output, stderr=log)
        watched, peak, used = psutil.Process(process.pid), 0.0, 0.0
        while process.poll() is None:
            with suppress(psutil.Error, OSError):
                peak, used = max(peak, peak_memory(watched)), sum(watched.cpu_times()[:2])
            time.sleep(0.01)
        if process.returncode:
            log.seek(0)
            sys.exit(f"{' '.join(command)} failed:\n{log.read()}")
        return used if cpu else time.perf_counter() - start, peak


def race(case: Case, folder: Path, cpu: bool) -> tuple[dict, pd.DataFrame]:
    """The figures of apcopt and the loop, and apcopt's losses."""
    with tempfile.TemporaryDirectory() as scratch:
        saved, ours, theirs = Path(scratch, "loop.npz"), [], []
        while len(ours) < REPEATS and sum(seconds for seconds, _ in ours) < REPEAT_SECONDS:
            out = Path(scratch, str(len(ours)))
            audit = ["apcopt", "audit", folder / "plant.yaml", "--jobs", 1, "--out", out, "--json"]
            ours.append(run(audit, cpu, Path(scratch, "audit.json")))
            loop = ["benchmarks.loops", folder, "--solver", case.loop, "--save", saved]
            theirs.append(run(loop, cpu, Path(scratch, "loop.txt")))
        losses = pd.read_csv(out / "loss.csv", index_col="time", parse_dates=True)
        result = json.loads(Path(scratch, "audit.json").read_text(encoding="utf-8"))
        with np.load(saved) as arrays:
            expected = pd.DataFrame(dict(arrays))
    missing = case.samples - len(losses)
    off = 0 if missing else disputed(case, folder, losses, expected.set_axis(losses.index))
    figures = {"apcopt": min(ours)[0], "loop": min(theirs)[0], "megabytes": max(ours)[1]}
    figures |= {"missing": missing, "off_loop": off}
    return figures | {name: result[name] for name in ("solves", "asked")}, losses


def disputed(case: Case, folder: Path, losses: pd.DataFrame, expected: pd.DataFrame) -> int:
    """In how many samples a peer differs. Where limits are given up, a tighter loop decides."""

    def differing(expected: pd.DataFrame) -> pd.Index:
        gaps = peer.difference(losses, expected).to_numpy().max(axis=1)
        return expected.index[~(gaps <= AGREEMENT)]

    off = differing(expected)
    if case.upsets == 1 or off.empty:
        return len(off)
    plant, count = loops.Workload(folder, None), 0
    for sample in losses.index.get_indexer(off):
        rows = slice(sample, sample + 1)
        tight = loops.audit(plant, loops.HighsTight, rows)
        if tight.objective.notna().all():  # where it fails, it has no answer to compare
            count += len(differing(tight.set_axis(losses.index[rows])))
    return count


def other_peers(case: Case, kind: str, folder: Path, losses: pd.DataFrame, cpu: bool) -> dict:
    chosen = np.unique(np.linspace(0, case.samples - 1, CVXPY_SAMPLES).astype(int))
    expected = peer.audit(folder, chosen)
    figures = {
        "cvxpy": expected.seconds * case.samples / len(chosen),
        "off_cvxpy": disputed(case, folder, losses, expected.losses),
    }
    if kind != "qp" and case.loop != "highs" and case.samples <= HIGHS_SAMPLES:
        with tempfile.TemporaryDirectory() as scratch:
            loop = ["benchmarks.loops", folder, "--solver", "highs"]
            figures["highs"] = run(loop, cpu, Path(scratch, "loop.txt"))[0]
    return figures


def measure(name: str, case: Case, kind: str, seed: int, is_first: bool, cpu: bool) -> dict:
    folder = cached_workload(case, kind, seed)
    figures, losses = race(case, folder, cpu)
    figures |= {"case": name, "kind": kind, "seed": seed, "cvxpy": np.nan, "highs": np.nan}
    if is_first:
        figures |= other_peers(case, kind, folder, losses, cpu)
    figures["agrees"] = (
        not figures["missing"]
        and figures["off_loop"] <= case.samples * DISPUTED
        and not figures.get("off_cvxpy")
    )
    print(
        "{case:<7}{kind:<7}seed {seed}  apcopt {apcopt:5.1f} s {megabytes:6,.0f} MB  "
        "loop {loop:5.1f} s  {missing} samples missing, {off_loop} off the loop".format(**figures)
        + (f", {figures['off_cvxpy']} off CVXPY" if is_first else "")
        + ("" if figures["agrees"] else "  DISAGREE"),
        flush=True,
    )
    return figures


def print_table(runs: pd.DataFrame, cases: dict[str, Case]) -> None:
    print(
        "\n| Workload | Kind | apcopt | Loop | apcopt ÷ loop | Goal | HiGHS ÷ apcopt "
        "| CVXPY ÷ apcopt | To a solver | MB |\n" + "|---" * 10 + "|"
    )
    for (name, kind), group in runs.groupby(["case", "kind"], sort=False):
        case, ratio = cases[name], group.apcopt / group.loop
        goal = ""
        if case.goal and case == CASES[name]:
            goal = f"{case.goal:.2g}: {'met' if ratio.median() <= case.goal else 'MISSED'}"
        slower = [(group[other] / group.apcopt).median() for other in ("highs", "cvxpy")]
        cells = [
            f"{case.cvs} × {case.mvs}, {name}",
            f"`{kind}`",
            f"{group.apcopt.median():.1f} s",
            f"{case.loop} {group.loop.median():.1f} s",
            f"{ratio.median():.2f} ({ratio.min():.2f} to {ratio.max():.2f})",
            goal,
            *("" if np.isnan(times) else f"{times:.3g}" for times in slower),
            f"{group.asked.sum():,.0f} of {group.solves.sum():,.0f}",
            f"{group.megabytes.max():,.0f}",
        ]
        print("| " + " | ".join(cells) + " |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--case", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--kind", nargs="+", choices=workload.KINDS, default=workload.KINDS)
    parser.add_argument("--seed", nargs="+", type=int)
    parser.add_argument("--samples", type=int, help="at most so many, for a quick look")
    parser.add_argument("--cpu", action="store_true", help="CPU time, for a busy machine")
    arguments = parser.parse_args()

    compileall.compile_dir(Path(apcopt.__file__).parent, quiet=1)  # as installing it does
    runs, cases = [], {}
    for name in arguments.case:
        most = arguments.samples or CASES[name].samples
        case = cases[name] = replace(CASES[name], samples=min(most, CASES[name].samples))
        seeds = arguments.seed or ([0] if name == "year" else [0, 1, 2])
        for kind in (kind for kind in case.kinds if kind in arguments.kind):
            runs += [measure(name, case, kind, s, s == seeds[0], arguments.cpu) for s in seeds]
    if not runs:
        sys.exit("None of these cases has that kind.")
    print_table(pd.DataFrame(runs), cases)
    if not all(run["agrees"] for run in runs):
        sys.exit(f"apcopt and a peer do not agree within {AGREEMENT}.")


if __name__ == "__main__":
    main()
