"""Gain conditioning: the scan beside a NumPy scan of every 2×2, and `minimal` beside `bin`.

    python -m benchmarks.condition

The scan runs on random 300×100 matrices with a fifth of their gains non-zero. The peer takes
each row against all later rows, and all column pairs, in one array operation. Both must find
the same pairs. Times are CPU seconds; ours is the best of three, and the whole of
`apcopt.condition` (scan, binning, second scan, RGA and tables) is shown beside it. Memory is the
peak that tracemalloc sees, at thresholds that find ever more of the same submatrices.

`minimal` runs on random 40×20 matrices with no rules and no collinear pairs. It must return
within its time limit, by the clock, with a total change no larger than that of `bin`, and must
reverse no pair.

All matrices are synthetic. The exit status is 1 if answers differ or a target is missed.
"""

import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from math import comb

import numpy as np
import pandas as pd

import apcopt
from apcopt.studies.condition.scan import scan

RGA = 12.0
ROUNDING = 4e-6  # of seven stored digits
WIDEST = 1 - (1 - 1 / RGA) * np.exp(ROUNDING)
LEAST_RATIO = 10
TIME_LIMIT = 10.0


def random_gains(rows: int, columns: int, density: float, seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    return rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < density)


def scan_everything(gains: np.ndarray) -> set[tuple[int, ...]]:
    """The near-collinear pairs. The RGA number is the larger product over the determinant."""
    left, right = np.triu_indices(gains.shape[1], 1)
    lefts, rights = gains[:, left], gains[:, right]
    found = set()
    for row in range(len(gains) - 1):
        diagonal, off = lefts[row] * rights[row + 1 :], rights[row] * lefts[row + 1 :]
        determinant, larger = np.abs(diagonal - off), np.maximum(np.abs(diagonal), np.abs(off))
        near = (determinant < WIDEST * larger) & (determinant > ROUNDING * larger)
        found |= {(row, row + 1 + i, left[k], right[k]) for i, k in np.argwhere(near).tolist()}
    return found


def cpu_seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return max(min(times), 1e-3)


def compare_scans(seed: int) -> dict[str, object]:
    gains = random_gains(300, 100, 0.2, seed)
    began = time.process_time()
    wanted = scan_everything(gains)
    peer = time.process_time() - began
    ours = cpu_seconds(lambda: scan(gains, RGA))
    whole = cpu_seconds(lambda: apcopt.condition(pd.DataFrame(gains)))
    agree = set(map(tuple, scan(gains, RGA)[0].tolist())) == wanted
    return {
        "seed": seed,
        "pairs": len(wanted),
        "NumPy s": peer,
        "scan s": ours,
        "ratio": peer / ours,
        "whole study s": whole,
        "agree": agree,
        "met": agree and peer / ours >= LEAST_RATIO,
    }


def measure_memory(gains: np.ndarray, rga: float) -> dict[str, object]:
    tracemalloc.start()
    found = len(scan(gains, rga)[0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "threshold": rga,
        "submatrices": comb(len(gains), 2) * comb(gains.shape[1], 2),
        "pairs": found,
        "peak MB": peak / 1e6,
        "met": peak <= 5 * gains.nbytes + 300 * found,
    }


def compare_repairs(density: float) -> dict[str, object]:
    gains = random_gains(40, 20, density, seed=0)
    binned = apcopt.condition(pd.DataFrame(gains))
    began = time.monotonic()
    least = apcopt.condition(pd.DataFrame(gains), method="minimal", time_limit=TIME_LIMIT)
    seconds = time.monotonic() - began
    repaired = least.reversed.empty and not scan_everything(least.gains.to_numpy())
    return {
        "non-zero": density,
        "pairs": len(least.pairs),
        "bin reverses": len(binned.reversed),
        "bin": binned.total_change,
        "minimal": least.total_change,
        "gap": least.gap,
        "status": least.status,
        "seconds": seconds,
        "met": repaired and seconds <= TIME_LIMIT and least.total_change <= binned.total_change,
    }


def main() -> int:
    memory = partial(measure_memory, random_gains(300, 100, 0.2, seed=0))
    parts = {
        "The scan at 300 x 100": map(compare_scans, range(3)),
        "Its memory": map(memory, (1000, 100, 12, 3, 1.5)),
        f"Total change at 40 x 20, within {TIME_LIMIT:g} s": map(
            compare_repairs, (0.2, 0.35, 0.5, 0.75, 1.0)
        ),
    }
    met = True
    for title, rows in parts.items():
        table = pd.DataFrame(list(rows))
        print(
            f"{title}\n{table.to_string(index=False, float_format='{:.4g}'.format)}\n", flush=True
        )
        met &= bool(table.met.all())
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
