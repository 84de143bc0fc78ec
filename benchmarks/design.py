"""Times the icmin design beside restarted SciPy SLSQP and a CVXPY semidefinite program.

    python -m benchmarks.design [--sizes 5 10 20] [--plants 3] [--restarts 5]

The plants are synthetic and seeded, with a condition number of 100 and a variance bound on every MV
and CV. Each time is the median over the plants of the best of five runs (fewer for the slowest), in
processor seconds. It covers all the way from the gains to the design: for apcopt, building the
Pyomo model, solving it, checking the answer and certifying it. Imports and a first small solve are
not timed.

SLSQP is the paper's way: the Cholesky factor as the variables, from several random starts. It is
given exact gradients and log β, which make it far quicker; one start alone is shown too, though it
proves nothing. The SDP is convex and needs one solve; it goes to Clarabel and to SCS. Every
design is scaled to fit the bounds before its β is taken, and must not beat apcopt's lower bound.
"""

import argparse
import gc
import os
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from apcopt.plant.plant import Plant
from apcopt.studies.design.designs import solve_design
from apcopt.studies.design.setup import setup_of


def random_plant(size: int, condition: float, seed: int, bounded: str = "uy") -> Plant:
    """`bounded` says whether the MVs (u), the CVs (y) or both have a max_variance."""
    rng = np.random.default_rng(seed)
    left, right = (np.linalg.qr(rng.normal(size=(size, size)))[0] for _ in range(2))
    gains = left * np.geomspace(condition**0.5, condition**-0.5, size) @ right.T
    mvs, cvs = (
        {
            f"{letter}{k}": {"max_variance": rng.uniform(0.2, 2)} if letter in bounded else {}
            for k in range(size)
        }
        for letter in "uy"
    )
    return Plant(pd.DataFrame(gains, list(cvs), list(mvs)), mvs, cvs, synthetic=True)


class Peer:
    """The same problem in plain arrays, with nothing of apcopt's."""

    def __init__(self, plant: Plant) -> None:
        gains = plant.gains.to_numpy()
        self.size = len(gains)
        left, values, right = np.linalg.svd(gains)
        self.weights, self.directions = np.abs(left).sum(axis=0) / values, right.T
        limits = np.concatenate([plant.mvs.max_variance, plant.cvs.max_variance])
        rows = np.vstack([np.eye(self.size), gains]) / np.sqrt(limits)[:, None]
        self.rows = rows[np.isfinite(limits)]

    def beta(self, covariance: np.ndarray) -> float:
        """Of a covariance scaled to fit the bounds exactly."""
        if not np.isfinite(covariance).all() or np.linalg.eigvalsh(covariance)[0] <= 0:
            return np.inf
        covariance = covariance / np.diag(self.rows @ covariance @ self.rows.T).max()
        spread = np.diag(self.directions.T @ np.linalg.solve(covariance, self.directions))
        return float(self.weights @ np.sqrt(spread))

    def slsqp(self, restarts: int) -> float:
        n, rng = self.size, np.random.default_rng(0)
        cells = np.tril_indices(n)

        def factor(x: np.ndarray) -> np.ndarray:
            matrix = np.zeros((n, n))
            matrix[cells] = x
            return matrix

        def log_beta(x: np.ndarray) -> tuple[float, np.ndarray]:
            spread = solve_triangular(factor(x), self.directions, lower=True)
            lengths = np.linalg.norm(spread, axis=0)
            beta, inner = self.weights @ lengths, spread * (self.weights / lengths) @ spread.T
            slope = -solve_triangular(factor(x), inner, lower=True, trans="T")
            return np.log(beta), slope[cells] / beta

        room = {
            "type": "ineq",
            "fun": lambda x: 1 - np.square(self.rows @ factor(x)).sum(axis=1),
            "jac": lambda x: -2 * self.rows[:, cells[0]] * (self.rows @ factor(x))[:, cells[1]],
        }
        found = []
        for _ in range(restarts):
            start = np.tril(rng.normal(size=(n, n)), -1) / n + np.eye(n)
            start /= np.linalg.norm(self.rows @ start, axis=1).max()
            options = {"maxiter": 1000, "ftol": 1e-8}
            answer = minimize(
                log_beta, start[cells], jac=True, method="SLSQP", constraints=room, options=options
            )
            found.append(self.beta(factor(answer.x) @ factor(answer.x).T))
        return min(found)

    def sdp(self, solver: str) -> float:
        """vᵀ C⁻¹ v ≤ 1 / g exactly when C ⪰ g v vᵀ, so minimise Σ aₖ / √gₖ."""
        import cvxpy as cp

        covariance = cp.Variable((self.size, self.size), symmetric=True)
        strength = cp.Variable(self.size)
        constraints = [cp.sum(cp.multiply(self.rows @ covariance, self.rows), axis=1) <= 1]
        constraints += [
            covariance >> strength[k] * np.outer(v, v) for k, v in enumerate(self.directions.T)
        ]
        beta = self.weights / self.weights.sum() @ cp.power(strength, -0.5)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of an inaccurate answer, which the table shows
            cp.Problem(cp.Minimize(beta), constraints).solve(solver=solver)
        return self.beta(covariance.value)


def _timed(work: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    """The least of five runs, or of as many as fit in three seconds."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < 3:
        gc.collect()  # so that no method pays for the garbage of another
        started = time.process_time()
        answer = work(*arguments)
        times.append(time.process_time() - started)
    return min(times), answer


def compare(plant: Plant, restarts: int) -> list[dict]:
    seconds, ours = _timed(lambda: solve_design(setup_of(plant), "icmin"))
    peer = Peer(plant)
    found = {
        "apcopt": (seconds, ours.beta),
        f"SLSQP, {restarts} starts": _timed(peer.slsqp, restarts),
        "SLSQP, one start": _timed(peer.slsqp, 1),
        "CVXPY SDP, Clarabel": _timed(peer.sdp, "CLARABEL"),
        "CVXPY SDP, SCS": _timed(peer.sdp, "SCS"),
    }
    if abs(peer.beta(ours.factor @ ours.factor.T) / ours.beta - 1) > 1e-8:
        raise SystemExit("apcopt's beta is not that of its covariance.")
    rows = [
        {"size": peer.size, "method": name, "seconds": seconds, "gap": beta / ours.lower_bound - 1}
        for name, (seconds, beta) in found.items()
    ]
    if min(row["gap"] for row in rows) < -1e-9:
        raise SystemExit("A peer's design is below the certified lower bound.")
    if min(row["gap"] for row in rows[1:]) > 1e-4:
        raise SystemExit("No peer agrees with apcopt's design.")
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--sizes", type=int, nargs="+", default=[5, 10, 20])
    parser.add_argument("--plants", type=int, default=3)
    parser.add_argument("--restarts", type=int, default=5)
    options = parser.parse_args()
    # One thread for every method. threadpoolctl does not see the BLAS inside CasADi, whose idle
    # second thread would count as apcopt's processor time.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    compare(random_plant(2, 100, 0), 1)
    with threadpool_limits(1):
        rows = [
            row
            for size in options.sizes
            for seed in range(options.plants)
            for row in compare(random_plant(size, 100, seed), options.restarts)
        ]
    table = pd.DataFrame(rows).groupby(["size", "method"], sort=False)
    table = table.agg(seconds=("seconds", "median"), worst_gap=("gap", "max"))
    table["times_apcopt"] = table.seconds / table.seconds.groupby("size").transform("first")
    formats = {"seconds": "{:.3f}", "worst_gap": "{:.0e}", "times_apcopt": "{:.2f}"}
    print(table.to_string(formatters={name: form.format for name, form in formats.items()}))


if __name__ == "__main__":
    main()
