"""The expected disturbance set: the box of the DVs' ranges, cut by constraints on the DVs alone."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from apcopt.errors import InputError, listing
from apcopt.studies.operability.tolerances import FEASIBLE, FLAT

Corner = tuple[float, ...]  # a vertex of the set, with each DV's range running from −1 to 1

_MOST_CANDIDATES = 200_000  # basic solutions that are tried as vertices: about a second's work


def disturbance_box(model: pyo.ConcreteModel) -> pd.DataFrame:
    """Each DV's value, low and high. A DV stays at its value on a side that has no limit."""
    box = []
    for name, var in model.dv.items():
        low, high = model.low[name].value, model.high[name].value
        near = min(max(var.value, low), high)
        box.append([var.value, *(near if math.isinf(end) else end for end in (low, high))])
    return pd.DataFrame(box, list(model.dvs), ["value", "low", "high"], dtype=float)


@dataclass(frozen=True, eq=False)
class DisturbanceSet:
    """A polytope, as the product of the free DVs' box and the hull of the coupled DVs' vertices."""

    box: pd.DataFrame  # of `disturbance_box`, in the model's units
    coupled: np.ndarray  # marks the DVs that are in a constraint
    vertices: np.ndarray  # of the coupled DVs, one to a row; a single empty row if there are none
    excludes_now: tuple[str, ...]  # the constraints that the DVs' present values break

    @classmethod
    def of(
        cls, box: pd.DataFrame, faces: np.ndarray, bounds: np.ndarray, names: list[str]
    ) -> "DisturbanceSet":
        """The part of the box in which faces · d ≤ bounds. Each face has one of the `names`."""
        value, low, high = box.to_numpy().T
        cuts, room = faces * (high - low) / 2, bounds - faces @ (high + low) / 2
        size = np.abs(cuts).sum(axis=1) + np.abs(room)
        size[size == 0] = 1.0
        broken = np.array(names, dtype=object)[faces @ value - bounds > FEASIBLE * size]
        coupled = cuts.any(axis=0)
        vertices = _vertices(cuts[:, coupled] / size[:, None], room / size, names)
        return cls(box, coupled, vertices, tuple(dict.fromkeys(broken)))

    @property
    def count(self) -> int:
        """The number of vertices."""
        return len(self.vertices) * 2 ** int((~self.coupled).sum())

    def corners(self) -> list[Corner]:
        """Every vertex."""
        signs = itertools.product((-1, 1), repeat=int((~self.coupled).sum()))
        return [self.corner(*parts) for parts in itertools.product(self.vertices, signs)]

    def corner(self, vertex: np.ndarray, signs: np.ndarray | tuple[int, ...]) -> Corner:
        """One of `vertices`, with the free DVs at the ends that `signs` give."""
        corner = np.zeros(len(self.coupled))
        corner[self.coupled], corner[~self.coupled] = vertex, signs
        return tuple(corner.tolist())

    def furthest(self, directions: np.ndarray, ties: np.ndarray | float = 1.0) -> np.ndarray:
        """For each row of `directions`, the vertex that is furthest along it. A free DV that
        makes no difference stays as in `ties`."""
        corners = np.where(np.abs(directions) > FEASIBLE, np.sign(directions), ties)
        reach = directions[..., self.coupled] @ self.vertices.T
        corners[..., self.coupled] = self.vertices[reach.argmax(axis=-1)]
        return corners

    def in_units(self, corner: Corner | np.ndarray) -> np.ndarray:
        """The DVs' values at a point of the set. The ends of their ranges come out exactly."""
        share = (np.asarray(corner) + 1) / 2
        return (1 - share) * self.box.low.to_numpy() + share * self.box.high.to_numpy()


def _vertices(faces: np.ndarray, bounds: np.ndarray, names: list[str]) -> np.ndarray:
    """Of the cube cut by faces · d ≤ bounds: at each, k faces are active and fix k coordinates."""
    count, size = faces.shape
    active = range(min(count, size) + 1)
    named = listing(f"'{name}'" for name in dict.fromkeys(names))
    work = sum(math.comb(count, k) * math.comb(size, k) * 2 ** (size - k) for k in active)
    if work > _MOST_CANDIDATES:
        raise InputError(
            f"your model's {named} couples {size} DVs, and their set has too many vertices to "
            "try. Constrain fewer DVs, or with fewer constraints."
        )
    found = []
    for k in active:
        ends = np.array(list(itertools.product((-1.0, 1.0), repeat=size - k)))
        choices = (map(list, itertools.combinations(range(n), k)) for n in (count, size))
        for rows, basic in itertools.product(*choices):
            basis = faces[rows][:, basic]
            if k and np.linalg.matrix_rank(basis, tol=FLAT) < k:
                continue
            points = np.zeros((len(ends), size))
            points[:, np.setdiff1d(range(size), basic).astype(int)] = ends
            points[:, basic] = np.linalg.solve(basis, (bounds[rows] - points @ faces[rows].T).T).T
            in_cube = (np.abs(points) <= 1 + FLAT).all(axis=1)
            found.append(points[in_cube & (points @ faces.T <= bounds + FLAT).all(axis=1)])
    points = np.vstack(found).clip(-1, 1)
    if not len(points):
        raise InputError(
            f"no disturbance within the DVs' ranges satisfies your model's {named}. "
            "The DVs there are absolute values, and not changes: check the bounds."
        )
    distinct = {tuple(np.round(point / FLAT)): point for point in points}
    return np.array(list(distinct.values()))
