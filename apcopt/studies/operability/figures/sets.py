"""The achievable, desired and interval sets of two or three CVs, as the paper draws them."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import ConvexHull

from apcopt.report import style
from apcopt.report.charts import Chart
from apcopt.studies.operability.result import OperabilityResult
from apcopt.studies.operability.tolerances import BINDS

_FAR = 3.0  # a side with no limit is drawn this many times the size of the picture away
_THIN = 1e-7  # a set that is thinner, as a share of the picture, is flat: Qhull would fail on it
_LEGEND = {"y": -0.12, "yanchor": "top"}  # above, it would run under the tool bar


@dataclass(frozen=True)
class Shape:
    """The convex hull of some points."""

    name: str
    points: np.ndarray
    colour: str
    opacity: float


def set_charts(result: OperabilityResult) -> dict[str, Chart]:
    """No chart unless there are two or three CVs; nor with a ramp, which has no steady value, or
    a transform or an edited model, which would change the sets' shapes."""
    table = result.intervals
    is_plain = not ((table.held == "ramp").any() or result.plant.transforms or result.edited)
    if len(table) not in (2, 3) or not is_plain:
        return {}
    now = result.plant.cvs.value[table.index].to_numpy()
    ends = table[["low", "high", "allowed_low", "allowed_high"]].assign(now=now)
    ends = ends.where(np.isfinite(ends))
    least, most = ends.min(axis=1).to_numpy(), ends.max(axis=1).to_numpy()
    size = np.where(most > least, most - least, result.plant.span[table.index])

    def box(low: pd.Series, high: pd.Series) -> np.ndarray:
        sides = np.maximum(low, least - _FAR * size), np.minimum(high, most + _FAR * size)
        return np.array(list(itertools.product(*zip(*sides, strict=True))))

    shapes = _achievable(result, now, size)
    shapes.append(
        Shape("Desired (DOS)", box(table.allowed_low, table.allowed_high), style.GREEN, 0.12)
    )
    if np.isfinite(result.scale):
        shapes.append(Shape("Needed (AOIS)", box(table.low, table.high), style.RED, 0.3))
    reach = np.vstack([shape.points for shape in shapes])
    low = np.maximum(reach.min(axis=0), least - size) - size / 20
    high = np.minimum(reach.max(axis=0), most + size) + size / 20
    axes = [
        {"title": {"text": style.text(f"{name} ({units})" if units else name)}, "range": list(ends)}
        for name, units, *ends in zip(table.index, table.units, low, high, strict=True)
    ]
    caption = (
        "Blue is what the MVs can reach within their limits. The needed box is the smallest "
        "copy of the desired one that meets that set for every disturbance; the plant is "
        "operable if it lies inside the desired box."
    )
    if len(table) == 2:
        data = [_polygon(shape, size) for shape in shapes]
        layout = style.layout(xaxis=axes[0], yaxis=axes[1], height=560, legend=_LEGEND)
    else:
        data = [trace for shape in shapes for trace in _solid(shape, size)]
        scene = dict(zip(("xaxis", "yaxis", "zaxis"), axes, strict=True), aspectmode="cube")
        scene["camera"] = {"eye": {"x": 1.7, "y": 1.3, "z": 0.7}, "center": {"z": -0.1}}
        layout = style.layout(scene=scene, height=620, margin={"l": 0, "r": 0}, legend=_LEGEND)
        caption += " Drag to turn the picture, and click a name to hide its set."
    figure = {"data": data, "layout": layout}
    return {"sets": Chart("Achievable, desired and interval sets", caption, figure)}


def _achievable(result: OperabilityResult, now: np.ndarray, size: np.ndarray) -> list[Shape]:
    gains, mvs, dvs = (
        result.plant.gains.loc[result.intervals.index],
        result.mvs,
        result.disturbances,
    )
    moves = now[None]
    for name, mv in mvs.iterrows():
        gain, value = gains[name].to_numpy(), result.plant.mvs.value[name]
        # Far enough to leave the picture, also where another MV cancels most of this one.
        far = 100 * _FAR / max(np.abs(gain / size).max(), np.finfo(float).tiny ** 0.5)
        near = np.clip(value, mv.low, mv.high)
        ends = np.clip([mv.low, mv.high], near - far, near + far) - value
        moves = _swept(moves, np.outer(ends, gain), size)
    shapes = [Shape("Achievable now (AOS)", moves, style.BLUE, 0.3)]
    if (dvs.high > dvs.low).any():
        union = moves
        for name, dv in dvs.iterrows():
            union = _swept(
                union, np.outer([dv.low - dv.value, dv.high - dv.value], gains[name]), size
            )
        worst = moves + (gains[dvs.index] @ (result.worst_disturbance - dvs.value)).to_numpy()
        shapes.insert(0, Shape("At some disturbance, AOS(d)", union, style.SKY, 0.15))
        shapes.append(Shape("At the worst disturbance", worst, style.INK, 0.15))
    return shapes


def _swept(points: np.ndarray, ends: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The corners of a convex set that is moved along a line."""
    both = np.vstack([points + end for end in ends])
    return both[_hull(both / size)[0]]


def _hull(points: np.ndarray) -> tuple[np.ndarray, ConvexHull | None]:
    """The corners, in order round the set if it is flat; and its hull if it is a solid."""
    centred = points - points.mean(axis=0)
    _, stretch, axes = np.linalg.svd(centred, full_matrices=False)
    thick = stretch > _THIN * max(stretch[0], 1.0)
    flat = centred @ axes[thick].T
    if thick.sum() < 2:
        along = flat.sum(axis=1)
        return np.array([along.argmin(), along.argmax()]), None
    hull = ConvexHull(flat / stretch[thick])
    return hull.vertices, hull if thick.sum() == 3 else None


def _polygon(shape: Shape, size: np.ndarray) -> dict[str, Any]:
    corners = _hull(shape.points / size)[0]
    x, y = shape.points[[*corners, corners[0]]].T
    is_point = not np.ptp(shape.points / size, axis=0).max() > BINDS
    return {
        "type": "scatter",
        "name": shape.name,
        "x": x,
        "y": y,
        "mode": "markers" if is_point else "lines",
        "fill": "toself" if len(corners) > 2 else "none",
        "fillcolor": style.tint(shape.colour, shape.opacity),
        "line": {"color": shape.colour, "width": 2},
        "marker": {"color": shape.colour, "size": 9},
    }


def _solid(shape: Shape, size: np.ndarray) -> list[dict[str, Any]]:
    corners, hull = _hull(shape.points / size)
    if hull is None:
        edges = list(itertools.pairwise([*corners, corners[0]]))
        triangles = np.array([(corners[0], *edge) for edge in edges[1:-1]]).reshape(-1, 3)
    else:
        edges, triangles = _creases(hull), hull.simplices
    gap = np.full(3, np.nan)
    path = np.array([point for edge in edges for point in (*shape.points[list(edge)], gap)])
    is_point = not np.ptp(shape.points / size, axis=0).max() > BINDS
    shared = {"name": shape.name, "legendgroup": shape.name}
    outline = {
        "type": "scatter3d",
        "mode": "markers" if is_point else "lines",
        **dict(zip("xyz", path.T, strict=True)),
        "line": {"color": shape.colour, "width": 3},
        "marker": {"color": shape.colour, "size": 4},
    }
    skin = {
        "type": "mesh3d",
        **dict(zip("xyz", shape.points.T, strict=True)),
        **dict(zip("ijk", triangles.T, strict=True)),
        "color": shape.colour,
        "opacity": shape.opacity,
        "flatshading": True,
        "hoverinfo": "skip",
    }
    return [outline | shared, skin | shared] if len(triangles) else [outline | shared]


def _creases(hull: ConvexHull) -> list[tuple[int, int]]:
    """The edges between triangles that lie in different planes."""
    edges = []
    for one, neighbours in enumerate(hull.neighbors):
        for other in neighbours[neighbours > one]:
            if not np.allclose(hull.equations[one], hull.equations[other], atol=BINDS):
                first, second = np.intersect1d(hull.simplices[one], hull.simplices[other])
                edges.append((first, second))
    return edges
