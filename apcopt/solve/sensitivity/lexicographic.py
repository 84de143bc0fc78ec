"""How fast the last objective changes as bounds move, while the earlier ones may not worsen.

A row that holds an objective is a sum of the constraints that bind. Written in the variables,
rounding makes the two disagree, and the LP comes out infeasible or unbounded. So it is written in
how far each of those constraints moves, times its multiplier, where the signs are exact.
"""

import numpy as np
from scipy import sparse

from apcopt.solve import tolerances as tol
from apcopt.solve.checking.optimal_face import objective_rows
from apcopt.solve.problem import Instance, Problem


def held_cone(
    matrix: sparse.csr_array, multipliers: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[Problem, Instance]:
    """The LP for one sample. `multipliers` has a row for each rank; the bounds are rates, and
    infinite for what does not bind. Its variables are the moves of the rows, then the columns'."""
    rows, columns = matrix.shape
    binding = np.flatnonzero(np.isfinite(lower[:rows]) | np.isfinite(upper[:rows]))
    moves = np.concatenate([binding, rows + np.arange(columns)])
    holds = multipliers[:-1, moves]
    holds = objective_rows(holds[holds.any(axis=1)])
    # From triples, since stacking sparse matrices takes longer than to solve this.
    picked, (rank, held), each = matrix[binding], holds.nonzero(), np.arange(len(binding))
    triples = [
        (np.full(len(binding), -1.0), each, each),
        (picked.data, each.repeat(np.diff(picked.indptr)), len(binding) + picked.indices),
        (holds[rank, held], len(binding) + rank, held),
    ]
    entries, row, column = map(np.concatenate, zip(*triples, strict=True))
    shape = len(binding) + len(holds), len(moves)
    problem = Problem.linear(sparse.csr_array((entries, (row, column)), shape))
    return problem, Instance(
        multipliers[-1, moves],
        np.concatenate([np.zeros(len(binding)), np.full(len(holds), -np.inf), lower[moves]]),
        np.concatenate([np.zeros(problem.rows), upper[moves]]),
    )


def held_rates(costs: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """The same LP for many samples whose binding constraints are independent, by dual simplex.

    Each constraint can then leave its bound on its own, at `costs` [sample, rank, constraint] per
    unit. If none does, the objectives move by `changes` [sample, rank]. It is NaN where the method
    stalls, or its answer fails the KKT conditions; the caller then asks a solver.
    """
    samples, last = len(costs), costs.shape[1] - 1
    costs = costs[:, :, costs[:, :last].any(axis=(0, 1))]
    units = np.abs(costs).max(axis=2, initial=0.0)
    units[units == 0] = 1.0
    spare = np.broadcast_to(np.eye(last + 1, last), (samples, last + 1, last))
    parts = [costs / units[..., None], spare, (-changes / units)[..., None]]
    table = np.concatenate(parts, axis=2)
    noise = tol.DUAL_ROUNDING * np.abs(table[:, :, -1])
    stated, width = table.copy(), costs.shape[2]
    basis = np.tile(width + np.arange(last), (samples, 1))
    proof = np.full(samples, last)  # the row of the tableau that proves each answer

    # The least share of each rank that leaves no constraint better off its bound.
    first = (table[:, :, :-1] != 0).argmax(axis=1)
    for rank in reversed(range(last)):
        entries = table[:, rank, :-1]
        ratios = _ratios(table[:, last, :-1], entries, (first == rank) & (entries > 0))
        some = np.flatnonzero(ratios.min(axis=1) < 0)
        _pivot(table, basis, some, np.full(len(some), rank), ratios[some].argmin(axis=1))

    rates = np.full(samples, np.nan)
    live = np.arange(samples)
    for _ in range(20 + 10 * last):
        short = table[live, :last, -1] + noise[live].max(axis=1, keepdims=True)
        done = live[short.min(axis=1) >= 0]
        rates[done] = np.where(
            np.abs(table[done, last, -1]) > noise[done, last], -table[done, last, -1], 0.0
        )
        row, live = short.argmin(axis=1)[short.min(axis=1) < 0], live[short.min(axis=1) < 0]
        if not len(live):
            break
        entries = -table[live, row, :-1]
        ratios = _ratios(
            np.maximum(table[live, last, :-1], 0.0), entries, entries > tol.DUAL_ROUNDING
        )
        possible = np.isfinite(ratios.min(axis=1))
        rates[live[~possible]], proof[live[~possible]] = np.inf, row[~possible]
        live = live[possible]
        _pivot(table, basis, live, row[possible], ratios[possible].argmin(axis=1))
    return np.where(_verified(stated, table, basis, proof), rates, np.nan) * units[:, last]


def _verified(
    stated: np.ndarray, table: np.ndarray, basis: np.ndarray, proof: np.ndarray
) -> np.ndarray:
    """Checks the last tableau's point and multipliers against the first, in which no rounding has
    built up: by the KKT conditions, or for an infeasible LP by Farkas's lemma."""
    each, last = np.arange(len(table)), basis.shape[1]
    matrix, right, is_optimal = stated[:, :, :-1], stated[:, :, -1], proof == last
    point = np.zeros((len(table), matrix.shape[2]))
    np.put_along_axis(point, basis, table[:, :last, -1], axis=1)
    weights = np.column_stack([table[each, proof, -1 - last : -1], is_optimal])
    reduced, sizes = (np.einsum("sr,src->sc", f(weights), f(matrix)) for f in (np.array, np.abs))
    dual = (reduced >= -tol.CHECKED * (1 + sizes)).all(axis=1)
    bound = (weights * right).sum(axis=1)
    residual = np.einsum("src,sc->sr", matrix, point) - right
    # The objective at the point and the multipliers' bound on it must both be the answer.
    residual[:, last] += table[:, last, -1]
    residual = np.column_stack([residual, bound - table[:, last, -1]])
    room = tol.CHECKED * (np.abs(right).max(axis=1) + np.abs(point).max(axis=1))[:, None]
    primal = (np.abs(residual) <= room).all(axis=1) & (point >= -room).all(axis=1)
    return dual & np.where(is_optimal, primal, bound < 0)


def _ratios(above: np.ndarray, below: np.ndarray, where: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.full(above.shape, np.inf), where=where)


def _pivot(
    table: np.ndarray, basis: np.ndarray, samples: np.ndarray, row: np.ndarray, column: np.ndarray
) -> None:
    scaled = table[samples, row] / table[samples, row, column][:, None]
    table[samples] -= table[samples, :, column][:, :, None] * scaled[:, None]
    table[samples, row], basis[samples, row] = scaled, column
