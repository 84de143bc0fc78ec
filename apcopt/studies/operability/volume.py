"""The share of the cube −1 ≤ y ≤ 1 that a polyhedron fills, and the shadows of polyhedra."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
import pyomo.environ as pyo
from scipy.spatial import HalfspaceIntersection, QhullError

from apcopt.solve.runner import Runner
from apcopt.studies.operability.tolerances import FLAT

_MOST_FACES = 5000  # of a shadow; beyond this it is quicker to test points one by one
_WELL_INSIDE = 1e-3  # a point this far from every face serves Qhull as well as the best one
_BLOCK = 2000  # points that are tested at once
_Z95 = 1.96  # standard deviations that hold 95% of a normal distribution


def exact_share(faces: np.ndarray, bounds: np.ndarray, solver: str | None = None) -> float:
    """The share of the cube in which faces · y ≤ bounds."""
    size = faces.shape[1]
    reach = np.abs(faces).sum(axis=1)
    if (bounds < -reach - FLAT).any():
        return 0.0
    cuts = (bounds < reach) & (reach > FLAT)
    if not cuts.any():
        return 1.0
    faces = np.vstack([faces[cuts], np.eye(size), -np.eye(size)])
    bounds = np.concatenate([bounds[cuts], np.ones(2 * size)])
    length = np.linalg.norm(faces, axis=1)
    faces, bounds = faces / length[:, None], bounds / length
    centre, radius = np.zeros(size), bounds.min()
    if radius < _WELL_INSIDE or size == 1:
        centre, radius = _largest_ball(faces, bounds, solver)
    if radius <= FLAT:
        return 0.0
    if size == 1:
        return radius
    halfspaces = np.column_stack([faces, -bounds])
    try:
        found = HalfspaceIntersection(halfspaces, centre)
    except QhullError:  # faces that nearly coincide; joggling them by rounding error parts them
        found = HalfspaceIntersection(halfspaces, centre, qhull_options="QJ")
    return min(_volume(found.intersections, found.dual_facets) / 2**size, 1.0)


def _largest_ball(
    faces: np.ndarray, bounds: np.ndarray, solver: str | None
) -> tuple[np.ndarray, float]:
    """The point furthest inside, which Qhull needs. The radius is negative for an empty set."""
    model = pyo.ConcreteModel(name="largest ball")
    model.y = pyo.Var(range(faces.shape[1]))
    model.radius = pyo.Var()
    model.inside = pyo.ConstraintList()
    for face, bound in zip(faces.tolist(), bounds.tolist(), strict=True):
        model.inside.add(sum(n * model.y[j] for j, n in enumerate(face)) + model.radius <= bound)
    model.objective = pyo.Objective(expr=model.radius, sense=pyo.maximize)
    found = Runner(model, solver=solver, reuse=False).solve()
    return found.array(model.y), found.objective


def _volume(corners: np.ndarray, faces_at: list[list[int]]) -> float:
    """The volume of a polytope, from its corners and the faces that meet at each.

    A face of any dimension is a set of corners, kept as the bits of an integer, and is made of
    pyramids from one of them to its sides. A convex hull of the corners would be shorter to
    write, but so many share each face that Qhull often fails at it from five dimensions up.
    """
    size = corners.shape[1]
    faces: dict[int, int] = {}
    for corner, meeting in enumerate(faces_at):
        for face in meeting:
            faces[face] = faces.get(face, 0) | 1 << corner

    @cache
    def measure(face: int, dimension: int) -> tuple[float, np.ndarray]:
        """Its volume, and the projection that removes all directions along it."""
        if dimension == 0:
            return 1.0, np.eye(size)
        apex, cones = face.bit_length() - 1, []
        for side in _largest({face & other for other in faces.values()} - {face, 0}):
            if not side >> apex:
                base, across = measure(side, dimension - 1)
                rise = across @ (corners[apex] - corners[side.bit_length() - 1])
                cones.append((base * math.sqrt(rise @ rise) / dimension, across, rise))
        volume = sum(cone[0] for cone in cones)
        if not volume:
            return 0.0, np.eye(size)
        _, across, rise = max(cones, key=lambda cone: cone[0])
        return volume, across - rise[:, None] * (rise / (rise @ rise))

    return measure((1 << len(corners)) - 1, size)[0]


def _largest(sets: set[int]) -> list[int]:
    """Those that no other one contains."""
    kept: list[int] = []
    for bits in sorted(sets, reverse=True):
        if all(bits & other != bits for other in kept):
            kept.append(bits)
    return kept


def estimated_share(
    inside: Callable[[np.ndarray], np.ndarray], size: int, samples: int, seed: int
) -> tuple[float, float]:
    """The share of random points of the cube that are `inside`, and its 95% error bar."""
    rng = np.random.default_rng(seed)
    blocks = [min(_BLOCK, samples - start) for start in range(0, samples, _BLOCK)]
    share = sum(int(inside(rng.uniform(-1, 1, (n, size))).sum()) for n in blocks) / samples
    # The far end of Wilson's interval, which stays honest when no point or every point is inside.
    pull = _Z95**2 / samples
    half = math.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return share, (half + pull * abs(0.5 - share)) / (1 + pull)


def shadow(
    faces: np.ndarray, bounds: np.ndarray, keep: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """The faces of a polyhedron's shadow on its first `keep` axes; None if there are too many.

    This is Fourier–Motzkin elimination with Chernikov's rule: after k steps, a face that was
    made from more than k + 1 of the first ones is redundant.
    """
    table, parents = np.column_stack([bounds, faces]), np.eye(len(bounds), dtype=bool)
    for step in range(1, faces.shape[1] - keep + 1):
        last, table = table[:, -1], table[:, :-1]
        up, down = np.flatnonzero(last > FLAT), np.flatnonzero(last < -FLAT)
        if len(up) * len(down) > 100 * _MOST_FACES:
            return None
        i, j = np.nonzero((parents[up, None] | parents[down]).sum(axis=2) <= step + 1)
        i, j, level = up[i], down[j], np.abs(last) <= FLAT
        weight = (last[i] / (last[i] - last[j]))[:, None]
        table = np.vstack([table[level], (1 - weight) * table[i] + weight * table[j]])
        parents = np.vstack([parents[level], parents[i] | parents[j]])
        if len(table) > _MOST_FACES:
            return None
    return table[:, 1:], table[:, 0]
