"""The tables of an operability result, in the user's units."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from apcopt.plant.plant import Plant
from apcopt.studies.operability.advice import WIDENING
from apcopt.studies.operability.ranges import mv_spans
from apcopt.studies.operability.result import OperabilityResult
from apcopt.studies.operability.rows import ScaledRows
from apcopt.studies.operability.search import Point
from apcopt.studies.operability.tolerances import BINDS, FEASIBLE

_HELD = ("ramp", "interval", "set point", "one limit", "no limits")
_PLACES = {"value", "worst", "centre"} | {
    f"{prefix}{side}" for prefix in ("", "allowed_", "tightest_") for side in ("low", "high")
}


def interval_table(plant: Plant, model: pyo.ConcreteModel, scale: float) -> pd.DataFrame:
    """A row for each active CV: how it is held, its interval at `scale`, and its limits."""
    names = pd.Index(list(model.cvs), name="cv")
    ramp, interval = names.isin(list(model.ramps)), names.isin(list(model.intervals))
    low, high = (_values(limit, names).mask(ramp) for limit in (model.low, model.high))
    kinds = [ramp, interval, low == high, np.isfinite(low) | np.isfinite(high)]
    table = pd.DataFrame(
        {
            "held": np.select(kinds, _HELD[:-1], _HELD[-1]),
            "low": math.nan,
            "high": math.nan,
            "allowed_low": low,
            "allowed_high": high,
            "centre": _values(model.centre, names),
            "tightest_low": math.nan,
            "tightest_high": math.nan,
            "units": plant.cvs.units,
        },
        names,
    )
    if math.isfinite(scale):
        table["low"], table["high"] = edges(table, scale, scale)
    return table


def edges(
    table: pd.DataFrame, low_scale: float | pd.Series, high_scale: float | pd.Series
) -> tuple[pd.Series, pd.Series]:
    """The limits with those of the interval CVs scaled about their centres."""

    def edge(limit: pd.Series, scale: float | pd.Series) -> pd.Series:
        return limit.mask(table.held == "interval", table.centre + scale * (limit - table.centre))

    return edge(table.allowed_low, low_scale), edge(table.allowed_high, high_scale)


def mv_table(plant: Plant, model: pyo.ConcreteModel, moves: np.ndarray) -> pd.DataFrame:
    """A row for each active MV: its limits, and a setting that meets the worst disturbance."""
    names = pd.Index(list(model.mvs), name="mv")
    low, high = _values(model.low, names), _values(model.high, names)
    spans = mv_spans(plant)
    worst = np.array([var.value or 0.0 for var in model.mv.values()]) + moves[: len(names)]
    return pd.DataFrame(
        {
            "low": low,
            "high": high,
            "worst": np.clip(worst, low.to_numpy(), high.to_numpy()),
            "step": [WIDENING * spans[name] for name in names],
            "widened_scale": math.nan,
            "widening_needed": math.nan,
            "units": plant.mvs.units,
        },
        names,
    )


def dv_table(rows: ScaledRows, point: Point) -> pd.DataFrame:
    """A row for each DV: its range, its worst value, and its share of the harm done there."""
    harm, dvs = np.abs(point.prices @ rows.b), rows.dvs
    share = (harm / harm.sum()).round(9) if harm.sum() > FEASIBLE else 0.0
    axes = np.eye(len(harm))
    low, high = (dvs.in_units(dvs.furthest(way * axes).diagonal()) for way in (-1, 1))
    table = dvs.box.assign(low=low, high=high, worst=dvs.in_units(point.corner), share=share)
    return table.rename_axis("dv")


def binding_table(rows: ScaledRows, point: Point, scale: float) -> pd.DataFrame:
    """The limits that have a dual at the worst disturbance, the heaviest first.

    With a scale, each has the least rise of it per unit that the limit is tightened. With none,
    each has the amount by which it is missed in the best compromise.
    """
    table = rows.labels[["name", "kind", "side"]].assign(price_tighten=math.nan, missed_by=math.nan)
    if math.isfinite(scale):
        # An interval's edge moves `scale` times as far as its limit does.
        table["price_tighten"] = point.prices / rows.unit * np.where(rows.w > 0, scale, 1.0)
    else:
        table["missed_by"] = point.scale * rows.w * rows.unit
    weight = point.prices * (point.scale > FEASIBLE)
    order = np.argsort(-weight.round(9), kind="stable")
    return table.iloc[order[weight[order] > BINDS * weight.max()]].reset_index(drop=True)


def in_own_units(result: OperabilityResult) -> OperabilityResult:
    """Limits and values back from transformed units. An MV's widening stays in those: it is the
    same at both limits only there."""
    transforms = result.plant.transforms
    if not transforms:
        return result
    tables = {key: getattr(result, key).copy() for key in ("intervals", "mvs", "disturbances")}
    binding = result.binding.copy()
    for table in tables.values():
        places = [column for column in table if column in _PLACES]
        for name in table.index.intersection(list(transforms)):
            curve, linear = transforms[name], table.loc[name].copy()
            table.loc[name, places] = curve.inverse(linear[places].to_numpy(float))
            for row in binding[(binding.name == name) & (binding.kind != "ramp")].itertuples():
                limit = linear.get(f"allowed_{row.side}", linear[row.side])
                way = 1 if row.side == "high" else -1
                own, beyond = curve.inverse([limit, limit + way * row.missed_by])
                binding.loc[row.Index, "price_tighten"] *= float(curve.slope(own, -way))
                binding.loc[row.Index, "missed_by"] = abs(beyond - own)
    return replace(result, **tables, binding=binding)


def _values(param: pyo.Param, names: pd.Index) -> pd.Series:
    return pd.Series(param.extract_values(), dtype=float).reindex(names)
