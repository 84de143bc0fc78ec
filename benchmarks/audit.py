"""The whole `apcopt audit` command against the solve time of CVXPY at its best.

    python -m benchmarks.audit [--case month week large year] [--kind qp lp ranked]
                               [--seed 0 1 2] [--samples N]

For each case, kind and seed of the synthetic workload (benchmarks/workload.py), one after another:

- apcopt is timed from the start of its process to the end, as `apcopt audit plant.yaml --jobs 1
  --out DIR`: imports, reading, solving, and writing the tables and the report.
- The peer (benchmarks/peer.py) solves 200 samples spread evenly over the history. Only its solving
  is timed, and that is scaled up to the whole history.
- At those samples the objective, the joint loss and each limit's loss in loss.csv must be within
  0.01 of the peer's, and no sample of the history may be missing. If not, the exit status is 1.

The workload draws other costs for another length, so the year is also set against its own first
30 days. Workloads are kept in the system's temporary folder, for the next run.
"""

import argparse
import hashlib
import itertools
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from apcopt.studies.bench.alone import peak_memory
from benchmarks import peer, workload

MONTH, YEAR = 43_200, 525_600
PEER_SAMPLES = 200
AGREEMENT = 0.01
YEAR_RATIO, YEAR_MEGABYTES = 13, 2000


@dataclass(frozen=True)
class Case:
    cvs: int
    mvs: int
    samples: int
    goal: float | None = None  # the least ratio to the peer, for qp and lp


CASES = {
    "month": Case(19, 10, MONTH, goal=25),
    "week": Case(100, 40, 10_080, goal=5),
    "large": Case(300, 100, 1_440),
    "year": Case(19, 10, YEAR),
}


def cached_workload(case: Case, samples: int, kind: str, seed: int) -> Path:
    version = hashlib.sha256(Path(workload.__file__).read_bytes()).hexdigest()[:8]
    name = f"{case.cvs}x{case.mvs}-{samples}-{kind}-{seed}"
    folder = Path(tempfile.gettempdir(), f"apcopt-workloads-{version}", name)
    if not (folder / "plant.yaml").exists():
        workload.write(folder, case.cvs, case.mvs, samples, kind, seed)
    return folder


def run_apcopt(folder: Path) -> tuple[float, float, pd.DataFrame]:
    """Seconds, peak megabytes and loss.csv of the whole command."""
    with tempfile.TemporaryDirectory() as out:
        command = ["audit", str(folder / "plant.yaml"), "--jobs", "1", "--out", out]
        with Path(out, "log.txt").open("w+", encoding="utf-8", errors="replace") as log:
            start = time.perf_counter()
            process = subprocess.Popen(
                [sys.executable, "-m", "apcopt", *command], stdout=log, stderr=log
            )
            peak = wait_for_peak(process)
            seconds = time.perf_counter() - start
            if process.returncode:
                log.seek(0)
                sys.exit(f"apcopt failed on {folder}:\n{log.read()}")
        return seconds, peak, pd.read_csv(Path(out, "loss.csv"), index_col="time", parse_dates=True)


def wait_for_peak(process: subprocess.Popen) -> float:
    """Wait for the process to end, and return its peak memory in megabytes."""
    watched, peak = psutil.Process(process.pid), 0.0
    while process.poll() is None:
        with suppress(psutil.Error, OSError):
            peak = max(peak, peak_memory(watched))
        time.sleep(0.01)
    return peak


def compare(name: str, kind: str, seed: int, most: int | None) -> dict:
    case = CASES[name]
    samples = min(case.samples, most or case.samples)
    folder = cached_workload(case, samples, kind, seed)
    seconds, megabytes, losses = run_apcopt(folder)
    chosen = np.unique(np.linspace(0, samples - 1, PEER_SAMPLES).astype(int))
    expected = peer.audit(folder, chosen)
    peer_seconds = expected.seconds * samples / len(chosen)
    return {
        "case": name,
        "size": f"{case.cvs}x{case.mvs}",
        "kind": kind,
        "seed": seed,
        "samples": samples,
        "seconds": seconds,
        "megabytes": megabytes,
        "peer_seconds": peer_seconds,
        "ratio": peer_seconds / seconds,
        "difference": peer.difference(losses, expected.losses).to_numpy().max(),
        "missing": samples - len(losses),
        "first_month": time_first_month(folder, samples) if name == "year" else np.nan,
    }


def time_first_month(year: Path, samples: int) -> float:
    with tempfile.TemporaryDirectory() as month:
        for file in ("plant.yaml", "gains.csv"):
            shutil.copy(year / file, month)
        with (year / "history.csv").open("rb") as lines:
            head = b"".join(itertools.islice(lines, 1 + samples * MONTH // YEAR))
        Path(month, "history.csv").write_bytes(head)
        return run_apcopt(Path(month))[0]


def agrees(run: dict) -> bool:
    return run["difference"] <= AGREEMENT and not run["missing"]


def print_run(run: dict) -> None:
    print(
        "{size:>8} {kind:<7} seed {seed} {samples:>8,} samples  apcopt {seconds:6.1f} s "
        "{megabytes:6,.0f} MB  peer {peer_seconds:7,.0f} s  ratio {ratio:6.1f}  "
        "differ by {difference:.0e}".format(**run)
        + ("" if agrees(run) else f"  DISAGREE ({run['missing']} samples missing)"),
        flush=True,
    )


def print_summary(runs: pd.DataFrame) -> None:
    print("\nTimes as fast as the peer: median (least to most) over the seeds")
    for (name, size, kind), group in runs.groupby(["case", "size", "kind"], sort=False):
        ratio, case = group["ratio"], CASES[name]
        line = f"{name:<6}{size:>8} {kind:<7}{ratio.median():7.1f}"
        line += f" ({ratio.min():.1f} to {ratio.max():.1f})"
        if case.goal and kind != "ranked" and group["samples"].min() == case.samples:
            line += f"  goal {case.goal}: {verdict(ratio.min() >= case.goal)}"
        print(line)

    months = runs[runs["case"] == "month"].set_index(["kind", "seed"])["seconds"]
    for year in runs[runs["case"] == "year"].itertuples():
        growth = year.seconds / year.first_month
        line = f"\nThe year ({year.kind}, seed {year.seed}): {growth:.1f} times its first month"
        if year.samples == YEAR:
            line += f" (at most {YEAR_RATIO}: {verdict(growth <= YEAR_RATIO)})"
            if (year.kind, year.seed) in months.index:
                line += f", {year.seconds / months[year.kind, year.seed]:.1f} times the month above"
            line += f", {year.megabytes:,.0f} MB"
            line += f" (under {YEAR_MEGABYTES:,}: {verdict(year.megabytes < YEAR_MEGABYTES)})"
        print(line, end="")
    print()


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--case", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--kind", nargs="+", choices=workload.KINDS, default=workload.KINDS)
    parser.add_argument(
        "--seed", nargs="+", type=int, default=[0, 1, 2], help="the year takes only the first"
    )
    parser.add_argument("--samples", type=int, help="at most so many, for a quick look")
    arguments = parser.parse_args()

    runs = []
    for name, kind in itertools.product(arguments.case, arguments.kind):
        for seed in arguments.seed[:1] if name == "year" else arguments.seed:
            runs.append(compare(name, kind, seed, arguments.samples))
            print_run(runs[-1])
    print_summary(pd.DataFrame(runs))
    if not all(agrees(run) for run in runs):
        sys.exit(f"apcopt and the peer do not agree within {AGREEMENT}.")


if __name__ == "__main__":
    main()
