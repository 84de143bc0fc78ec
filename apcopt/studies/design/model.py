"""The design of a plant test as a Pyomo model (Darby and Nikolaou, equations 16 to 19)."""

from collections import defaultdict

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from apcopt.errors import InputError, located, require, suggest
from apcopt.plant.plant import Plant
from apcopt.studies.design.part import Names
from apcopt.studies.design.setup import Bounds, Setup, setup_of

OPTIMIZED = ("icmin", "prbs", "d-optimal")
_ROUNDS = 4  # of improving the start; more save Ipopt hardly an iteration


def experiment_model(
    plant: Plant,
    design: str = "icmin",
    *,
    cvs: Names = None,
    mvs: Names = None,
    length: int | None = None,
    confidence: float = 0.95,
) -> pyo.ConcreteModel:
    """The MVs move by Q z, z being uncorrelated signals, so their covariance is C = Q Qᵀ.

        minimise    β = Σₖ aₖ ‖Q⁻¹ vₖ‖          least_beta (icmin)
        maximise    log det C                    greatest_determinant (prbs, d-optimal)
        subject to  ‖rᵢ Q‖² ≤ max_variance[i]    variance[i]; rᵢ picks an MV, or is a CV's gains
                    Q wₖ = vₖ                    inverse[j, k]
                    c β ≤ √(t − 1)               controllable, given a `length` t

    For prbs Q is diagonal. Q = basis × factor, where `factor` is the triangular Var and `basis`
    a constant that brings it near 1, however ill-conditioned the plant.
    `move[i, j]` is how far signal j moves variable i: Q for the MVs, and Ĝ Q for the CVs.
    """
    if design not in OPTIMIZED:
        raise InputError(
            f"there is no model for the design '{design}'. {suggest(design, OPTIMIZED)}"
        )
    if length is not None and length < 2:
        raise InputError(f"length is {length}. Give at least 2 samples.")
    require(plant, Plant)
    with located(plant.source):
        return build(setup_of(plant, cvs, mvs, confidence), design, length)


def build(setup: Setup, design: str, length: int | None = None) -> pyo.ConcreteModel:
    """The model that `experiment_model` describes, for a setup."""
    setup.check_bounded(design)
    basis = _basis(setup, design)
    model = pyo.ConcreteModel(name=design)
    define_factor(model, setup, basis, diagonal=design == "prbs")
    define_variance_bounds(model, setup.bounds)
    if design == "icmin" or length:
        define_beta(model, setup, basis, diagonal=design == "prbs")
    if length:
        define_controllability(model, setup, length)
    if design == "icmin":
        model.least_beta = pyo.Objective(expr=model.beta)
    else:
        define_determinant(model, basis)
    return model


def define_factor(
    model: pyo.ConcreteModel, setup: Setup, basis: np.ndarray, diagonal: bool
) -> None:
    """The Cholesky factor of the covariance, and each variable's move for each signal."""
    n = len(basis)
    model.signals = pyo.RangeSet(0, n - 1)
    model.basis = pyo.Param(model.signals, model.signals, initialize=dict(np.ndenumerate(basis)))
    cells = [(i, j) for j in range(n) for i in ([j] if diagonal else range(j, n))]
    model.factor = pyo.Var(
        cells,
        initialize=lambda _, i, j: float(i == j),
        bounds=lambda _, i, j: (0 if i == j else None, None),
    )
    names = list(setup.variables.index)
    moves = dict(zip(names, _times_factor(model, setup.response @ basis), strict=True))
    model.move = pyo.Expression(names, model.signals, rule=lambda _, name, j: moves[name][j])


def define_variance_bounds(model: pyo.ConcreteModel, bounds: Bounds) -> None:
    """A bound on the variance of each variable that has one, or on their weighted sum."""
    names = list(bounds.limits.index)
    model.max_variance = pyo.Param(names, initialize=bounds.limits.to_dict(), mutable=True)

    @model.Constraint(names)
    def variance(model: pyo.ConcreteModel, bound: str) -> object:
        counted = bounds.weights[bounds.owners == names.index(bound)].items()
        total = sum(w * sum(model.move[i, j] ** 2 for j in model.signals) for i, w in counted)
        return total <= model.max_variance[bound]


def define_beta(model: pyo.ConcreteModel, setup: Setup, basis: np.ndarray, diagonal: bool) -> None:
    """`spread[:, k]` is wₖ = Q⁻¹ vₖ over its length at the start; the basis makes it triangular."""
    n, criterion = len(basis), setup.criterion
    targets = np.linalg.solve(basis, criterion.directions)
    lengths = np.linalg.norm(targets, axis=0)
    targets, weights = targets / lengths, (criterion.weights * lengths).tolist()
    filled = [range(0 if diagonal else k, n) for k in range(n)]
    cells = [(j, k) for k in range(n) for j in filled[k]]
    model.spread = pyo.Var(cells, initialize=lambda _, j, k: float(targets[j, k]))
    factor, spread = dict(model.factor.items()), dict(model.spread.items())  # quicker to index

    @model.Constraint(cells)
    def inverse(model: pyo.ConcreteModel, j: int, k: int) -> object:
        inner = [j] if diagonal else range(k, j + 1)
        return sum(factor[j, i] * spread[i, k] for i in inner) == float(targets[j, k])

    norms = [pyo.sqrt(sum(model.spread[j, k] ** 2 for j in filled[k])) for k in range(n)]
    model.beta = pyo.Expression(expr=sum(weights[k] * norms[k] for k in range(n)))


def define_controllability(model: pyo.ConcreteModel, setup: Setup, length: int) -> None:
    """The sufficient condition for integral controllability within `length` samples."""
    model.length = pyo.Param(initialize=length, mutable=True)
    allowed = setup.criterion.allowed_beta(2) * pyo.sqrt(model.length - 1)
    model.controllable = pyo.Constraint(expr=model.beta <= allowed)


def define_determinant(model: pyo.ConcreteModel, basis: np.ndarray) -> None:
    """The D-optimal objective, log det C."""
    logarithm = sum(pyo.log(model.factor[j, j]) for j in model.signals)
    constant = float(np.linalg.slogdet(basis).logabsdet)
    model.greatest_determinant = pyo.Objective(expr=2 * (logarithm + constant), sense=pyo.maximize)


def factor_of(model: pyo.ConcreteModel) -> np.ndarray:
    """Q, from a solved model."""
    basis, factor = np.zeros((2, len(model.signals), len(model.signals)))
    for cell, number in model.basis.items():
        basis[cell] = number
    for cell, var in model.factor.items():
        factor[cell] = var.value
    return basis @ factor


def _times_factor(model: pyo.ConcreteModel, rows: np.ndarray) -> list[list[LinearExpression]]:
    """Rows of numbers times the factor. The terms are made directly, as operators are slow."""
    columns = defaultdict(list)
    for (i, j), var in model.factor.items():
        columns[j].append((i, var))
    return [
        [
            LinearExpression([MonomialTermExpression((row[i], v)) for i, v in column if row[i]])
            for column in columns.values()
        ]
        for row in rows.tolist()
    ]


def _basis(setup: Setup, design: str) -> np.ndarray:
    """A first design, within the bounds, and with basis⁻¹ V lower triangular."""
    bounds, criterion = setup.bounds, setup.criterion
    if design == "prbs":
        return 0.9 * bounds.fill(np.diag(1 / np.linalg.norm(bounds.relative_rows, axis=0)))
    shares = np.ones(len(bounds.limits))
    for _ in range(_ROUNDS):
        # The D-optimal design for a weighted sum of the bounds: lowerᵀ lower = Vᵀ rowsᵀ rows V.
        rows = bounds.relative_rows * np.sqrt(shares)[bounds.owners, None]
        lower = np.linalg.qr(rows @ criterion.directions[:, ::-1]).R[::-1, ::-1]
        basis = criterion.directions @ np.linalg.inv(lower)
        if design == "icmin":  # stretched as in equation 9
            basis = basis * np.cbrt(np.linalg.norm(lower * criterion.weights, axis=1))
        basis = bounds.fill(basis)
        shares = shares * np.maximum(bounds.usage(basis), 0.1)  # a slack bound counts for less
    return 0.98 * basis
