"""A plant's MVs and CVs as the optimizer sees them."""

import numpy as np
import pandas as pd

from apcopt.errors import listing, notice
from apcopt.plant.fields import SIDES, UNUSED_RANK
from apcopt.plant.plant import Plant

_SOFT_ONLY = ("weight", "soft_low", "soft_high", "penalty", "penalty_low", "penalty_high")
_LP_ONLY = (
    *("rank", "rank_low", "rank_high", "setpoint_rank"),
    *("give_up", "ece", "ece_low", "ece_high"),
)
_PRICES = {"cost", "cost_tag", "true_cost", "true_cost_tag"}
_NOT_FOR_RAMPS = ("low", "high", "ideal_low", "ideal_high", "soft_low", "soft_high")


def variable_table(plant: Plant, optimizer: str) -> pd.DataFrame:
    """A row for each MV and then each CV. A ramp stands for its slope, held between 0 and 0.

    `aimed` marks those with an external target that this optimizer uses, and `costed` those whose
    cost is a Param of the model. `sign` is -1 where a transform turns the variable over.
    """
    table = pd.concat([plant.mvs.assign(kind="MV", ramp=False), plant.cvs.assign(kind="CV")])
    table["level"] = table.value
    table["value"] = table.value.mask(table.ramp, table.slope)
    table.loc[table.ramp, [*_NOT_FOR_RAMPS, "cost", "true_cost", "weight"]] = 0.0
    if optimizer == "lp":
        table[["weight", "soft_low", "soft_high"]] = 0.0
    ranked = (table.setpoint_rank < UNUSED_RANK) & ~table.ramp
    table["aimed"] = ranked if optimizer == "lp" else table.weight > 0
    table["costed"] = (table.kind == "MV") | table.index.isin(_priced_cvs(plant)) & ~table.ramp
    table["sign"] = [getattr(plant.transforms.get(name), "sign", 1.0) for name in table.index]
    for side in SIDES:
        table[f"uses_{side}"] = table[f"rank_{side}"] != UNUSED_RANK
    # A file that comes with a history may leave its values at 0, far from where the plant runs.
    table["origin"] = table.value.clip(table.ideal_low, table.ideal_high)
    table["span"], table["scale"] = plant.transformed.span, plant.transformed.scale
    for name, transform in plant.transforms.items():
        if name in table.index and not table.ramp[name]:
            table.loc[name, ["span", "scale"]] /= transform.slope(table.origin[name])
    return table.fillna({"move_cost": 0.0, "max_step": np.inf})


def _priced_cvs(plant: Plant) -> list[str]:
    """Those that the plant file gives a cost of any kind, or says that one will be logged."""
    modes = [mode for mode in plant.modes.values() if isinstance(mode, dict)]
    return [
        name
        for name in plant.cvs.index
        if _PRICES & {*plant.given(name), *(field for m in modes for field in m.get(name, ()))}
    ]


def notice_unused_fields(plant: Plant) -> None:
    """Name the fields that the plant's optimizer would pass over in silence."""
    is_lp = plant.optimizer == "lp"
    given = [plant.given(name) for name in [*plant.mvs.index, *plant.cvs.index]]
    # Both optimizers honour the rank that means "not used".
    written = {
        field
        for found in given
        for field, item in found.items()
        if item != UNUSED_RANK or "rank" not in field
    }
    fields = [field for field in (_SOFT_ONLY if is_lp else _LP_ONLY) if field in written]
    if is_lp and any("setpoint" in found and "setpoint_rank" not in found for found in given):
        fields.append("a setpoint with no setpoint_rank")
    if fields:
        notice(
            f"the optimizer '{plant.optimizer}' does not use {listing(fields, 7)}. "
            f"Remove those fields, or set 'optimizer: {'soft' if is_lp else 'lp'}'."
        )
    cvs = plant.cvs
    priced = cvs.ramp & (
        (cvs.cost != 0) | (cvs.true_cost != 0) | (cvs.weight != 0) | cvs.setpoint_rank.notna()
    )
    if priced.any():
        notice(
            "a ramp has no steady state, so the cost, weight and setpoint of "
            f"{listing(cvs.index[priced])} are unused."
        )
