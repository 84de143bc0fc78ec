"""The feasible region in the plane of two MVs, after the slides of O'Connor, Lim and Elnawawi.

The geometry is done in moves from the target, each as a share of its MV's scale. The target is
then the origin, and every limit is a half-plane normal · move <= room.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from apcopt.controller.targets.figures.places import TOUCHING
from apcopt.report import style
from apcopt.report.charts import Chart
from apcopt.report.menu import LEGEND_BELOW, View, with_menu
from apcopt.report.style import text

_CANDIDATES = 6  # MVs whose pairs are offered
_FEW_LINES = 8
_MOST_LABELS = 14
_FAR = 2.0  # scales from the target, where a region with no limit is cut off
_THIN = 1e-4  # a region that fills less than this of its frame counts as a line or a point


@dataclass(frozen=True)
class Limit:
    label: str
    normal: np.ndarray  # over all MVs
    room: float  # negative where the target lies beyond it


def region_chart(table: pd.DataFrame, gains: pd.DataFrame, added: bool) -> Chart | None:
    """`table` is that of `variables`. There is no plane without two MVs in service."""
    mvs = table[table.kind == "MV"]
    if mvs.active.sum() < 2:
        return None
    effects = np.vstack([np.eye(len(mvs)), gains.to_numpy()]) * mvs.scale.to_numpy()
    limits = _limits(table, effects)
    slope = _cost_slope(table) @ effects
    ranked = sorted(np.flatnonzero(mvs.active).tolist(), key=lambda mv: -abs(slope[mv]))
    pairs = [sorted(pair) for pair in combinations(ranked[:_CANDIDATES], 2)]
    planes = [_Plane(mvs.iloc[pair], pair, limits) for pair in pairs]
    views = {
        " and ".join(plane.mvs.index): plane.view(slope)
        for plane in sorted(planes, key=lambda plane: plane.thin)
    }
    caption = (
        "The lines are the nearest limits, and the shaded region lies within them all; it can "
        "shrink to a line or a point, as when a CV is held to one value. The optimizer slides the "
        "line of equal cost as far as the region allows. "
    )
    if (table.soft_low + table.soft_high).any():
        caption += "A limit with a soft zone is drawn at the zone's inner edge. "
    if added:
        caption += "Limits that were added to the model are not drawn. "
    if len(mvs) > 2:
        caption += "The other MVs are at their targets, so the point for now may lie outside."
    layout = style.layout(
        height=520, legend=LEGEND_BELOW, margin={"t": 48 if len(views) > 1 else 20}
    )
    return Chart("The feasible region", caption.strip(), with_menu(views, layout))


def _limits(table: pd.DataFrame, effects: np.ndarray) -> list[Limit]:
    found = []
    for row, effect in zip(table.itertuples(), effects, strict=True):
        low, high = ("balance", "balance") if row.ramp else ("low", "high")
        sides = [(low, -1, row.target - row.stop_low), (high, 1, row.stop_high - row.target)]
        move = row.target - row.value
        sides += [("step", sign, row.max_step - sign * move) for sign in (-1, 1)]
        found += [
            Limit(f"{row.Index} {side}", sign * effect / row.scale, room / row.scale)
            for side, sign, room in sides
            if row.active and np.isfinite(room)
        ]
    return found


def _cost_slope(table: pd.DataFrame) -> np.ndarray:
    pull = (2 * table.weight**2 * (table.target - table.setpoint)).fillna(0)
    return ((table.cost + pull) * table.active).to_numpy()


class _Plane:
    def __init__(self, mvs: pd.DataFrame, pair: list[int], limits: list[Limit]) -> None:
        self.mvs, self.pair = mvs, pair
        self.limits = [
            Limit(limit.label, limit.normal[pair], limit.room)
            for limit in limits
            if np.abs(limit.normal[pair]).max() > 1e-12
        ]
        self.now = ((mvs.value - mvs.target) / mvs.scale).to_numpy()
        reach = _FAR + np.abs(self.now)
        self.corners = _box(-reach, reach)
        for limit in self.limits:
            # What was given up stays given up, so the region always holds the target.
            self.corners = _cut(self.corners, limit.normal, max(limit.room, 0) + 1e-9)
        x, y = self.corners.T
        area, size = abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2, np.ptp(self.corners, axis=0)
        self.thin = area < _THIN * size.prod() or size.min() < 10 * TOUCHING
        shown = np.vstack([self.corners, self.now])
        extent = np.ptp(shown, axis=0)
        margin = np.full(2, max(extent.max(), 0.1)) if self.thin else extent / 4
        self.least, self.most = shown.min(axis=0) - margin, shown.max(axis=0) + margin

    def view(self, slope: np.ndarray) -> View:
        lines = self._nearest_lines()
        kinds = [
            ("Limit", style.GREY, 1, TOUCHING, np.inf),
            ("Limit that binds", style.BLUE, 2.2, -TOUCHING, TOUCHING),
            ("Limit given up", style.RED, 2.2, -np.inf, -TOUCHING),
        ]
        level = Limit("Equal cost", slope[self.pair], 0.0)
        fill = {"fill": "toself", "fillcolor": style.tint(style.SKY, 0.25), "mode": "none"}
        ring = {"color": "white", "size": 12, "line": {"color": style.INK, "width": 1.2}}
        data = [
            self._trace("Feasible", self.corners, **fill, hoverinfo="skip"),
            *(
                self._lines(name, [line for line in lines if least < line[0].room <= most], look)
                for name, colour, width, least, most in kinds
                for look in [{"color": colour, "width": width}]
            ),
            self._lines(
                level.label,
                [(level, self._crossing(level))],
                {"color": style.GREEN, "width": 1.5, "dash": "dash"},
            ),
            self._trace("Now", self.now[None], mode="markers", marker=ring),
            self._trace(
                "Target",
                np.zeros((1, 2)),
                mode="markers",
                marker={"color": style.GREEN, "size": 13},
            ),
        ]
        layout: dict[str, Any] = {"annotations": self._labels(lines)}
        ranges = self._values(np.array([self.least, self.most])).T
        for axis, row, ends in zip("xy", self.mvs.itertuples(), ranges, strict=True):
            layout[f"{axis}axis.title.text"] = style.with_units(row.Index, row.units)
            layout[f"{axis}axis.range"] = ends.tolist()
        return View(data, layout)

    def _nearest_lines(self) -> list[tuple[Limit, np.ndarray]]:
        """Every limit that touches the region, and then others while there are few."""
        lines = [(limit, ends) for limit in self.limits if len(ends := self._crossing(limit))]
        lines.sort(key=lambda line: self._clearance(line[0]))
        touching = sum(self._clearance(limit) <= TOUCHING for limit, _ in lines)
        return lines[: max(touching, _FEW_LINES)]

    def _clearance(self, limit: Limit) -> float:
        return (limit.room - (self.corners @ limit.normal).max()) / np.abs(limit.normal).max()

    def _values(self, points: np.ndarray) -> np.ndarray:
        return self.mvs.target.to_numpy() + points * self.mvs.scale.to_numpy()

    def _trace(self, name: str, points: np.ndarray, **look: Any) -> dict[str, Any]:
        x, y = self._values(points).T
        return {"type": "scatter", "name": name, "x": x, "y": y, **look}

    def _lines(
        self, name: str, lines: list[tuple[Limit, np.ndarray]], look: dict[str, Any]
    ) -> dict[str, Any]:
        """Plotly hovers only over points, so a line has some along it; NaN then lifts the pen."""
        along = np.append(np.linspace(0, 1, 5), np.nan)[:, None]
        lines = [(limit, ends) for limit, ends in lines if len(ends)]
        points = np.reshape([ends[0] + along * (ends[1] - ends[0]) for _, ends in lines], (-1, 2))
        labels = [text(limit.label) for limit, _ in lines for _ in along]
        return self._trace(name, points, mode="lines", line=look, text=labels, hoverinfo="text")

    def _crossing(self, limit: Limit) -> np.ndarray:
        """The two points where a limit's line leaves the picture; none if it misses it."""
        return _crossings(_box(self.least, self.most), limit.normal, limit.room)[1]

    def _labels(self, lines: list[tuple[Limit, np.ndarray]]) -> list[dict[str, Any]]:
        """Name the lines nearest the target, each where it is furthest from the other labels."""
        size = (self.most - self.least) * [2.5, 1]  # a label is wider than it is high
        taken, notes = [np.zeros(2), self.now], []
        nearest = sorted(lines, key=lambda line: line[0].room / np.abs(line[0].normal).max())
        for limit, ends in {line[0].label: line for line in nearest[:_MOST_LABELS]}.values():
            spots = ends[0] + np.linspace(0.1, 0.9, 9)[:, None] * (ends[1] - ends[0])
            clear = np.linalg.norm((spots[:, None] - taken) / size, axis=2).min(axis=1)
            taken.append(spots[clear.argmax()])
            x, y = self._values(taken[-1])
            across = (taken[-1][0] - self.least[0]) / (self.most[0] - self.least[0])
            notes.append(
                {
                    "x": x,
                    "y": y,
                    "text": text(limit.label),
                    "showarrow": False,
                    "xanchor": "right" if across > 0.93 else "center",  # or the frame cuts it
                    "bgcolor": "rgba(255,255,255,0.85)",
                    "font": {"size": 11, "color": _colour(limit)},
                }
            )
        return notes


def _colour(limit: Limit) -> str:
    if limit.room > TOUCHING:
        return style.INK
    return style.BLUE if limit.room > -TOUCHING else style.RED


def _box(least: np.ndarray, most: np.ndarray) -> np.ndarray:
    return np.array([least, [most[0], least[1]], most, [least[0], most[1]]])


def _crossings(
    corners: np.ndarray, normal: np.ndarray, room: float
) -> tuple[np.ndarray, np.ndarray]:
    """The sides of a convex polygon that a line crosses, and the points at which it does."""
    excess = corners @ normal - room
    sides = np.flatnonzero((excess > 0) != (np.roll(excess, -1) > 0))
    after = (sides + 1) % len(corners)
    share = excess[sides] / (excess[sides] - excess[after])
    return sides, corners[sides] + share[:, None] * (corners[after] - corners[sides])


def _cut(corners: np.ndarray, normal: np.ndarray, room: float) -> np.ndarray:
    """The part of a convex polygon that lies in a half-plane."""
    inside = corners @ normal <= room
    if inside.all():
        return corners
    sides, points = _crossings(corners, normal, room)
    return np.insert(corners, sides + 1, points, axis=0)[np.insert(inside, sides + 1, True)]
