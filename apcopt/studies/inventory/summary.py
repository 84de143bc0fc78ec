"""An inventory result in words."""

import math
from collections.abc import Callable

import pandas as pd

from apcopt.errors import listing
from apcopt.report.words import Block, Table, first_rows, number
from apcopt.studies.inventory.bidirectional import branch_points
from apcopt.studies.inventory.result import InventoryResult
from apcopt.studies.inventory.tuning import ROUNDING

_ROWS = 8
_SHOWN = 0.0005  # the least share that does not round to 0.0%
_PASSED = 1 + _SHOWN


def summary(result: InventoryResult) -> list[Block]:
    """The production against its bound, the limits broken, and the bottlenecks or rivals."""
    blocks: list[Block] = [*_production(result), *_limits(result), *_mismatch(result), *_pi(result)]
    if result.comparison is not None:
        return blocks + _comparison(result, result.comparison)
    blocks += _violations(result.violations)
    if len(result.bottlenecks):
        blocks += _bottlenecks(result)
    return blocks


def _production(result: InventoryResult) -> list[str]:
    share = f", {result.share:.1%} of" if result.bound > 0 else ", against"
    made = (
        f"{result.controller[0].upper()}{result.controller[1:]} produced "
        f"{number(result.production)} in {result.network.steps} steps"
    )
    lines = [f"{made}{share} the {number(result.bound)} that perfect foresight allows."]
    if math.isnan(result.bound):
        return [f"{made}."]
    if _values_differ(result):
        lines.append(
            f"The products were worth {number(result.revenue)}, of a possible "
            f"{number(result.revenue_bound)}."
        )
    if result.share > _PASSED:
        lines.append("It passed the bound only by breaking level limits.")
    return lines


def _values_differ(result: InventoryResult) -> bool:
    return result.network.flows.value[result.network.products].nunique() > 1


def _limits(result: InventoryResult) -> list[str]:
    lines = ["Every level stayed within its limits."]
    if result.steps_outside:
        lines = [
            f"Levels were outside their limits at {_steps(result.steps_outside)}, at worst by "
            f"{_percent(result.worst_violation)} of the range between them."
        ]
    if result.limits_can_hold is False:
        lines.append("No controller could have kept every level within its limits.")
    if result.steps_dry:
        lines.append(f"A tank ran dry at {_steps(result.steps_dry)}.")
    if result.spill:
        spilled = result.spills.sum()
        names = listing(spilled.index[spilled > ROUNDING * spilled.max()])
        lines.append(f"A volume of {number(result.spill)} spilled from {names}.")
    if result.shortfall:
        lines.append(f"Minimum flows fell short by a volume of {number(result.shortfall)}.")
    elif result.network.flows["min"].any():
        lines.append("Every minimum flow was kept.")
    return lines


def _mismatch(result: InventoryResult) -> list[str]:
    told, true, lines = result.network, result.network.actual, []
    areas, delays = true.tanks.area / told.tanks.area - 1, true.flows.delay - told.flows.delay
    wrong = [f"the area of {name} ({share:+.0%})" for name, share in areas.items() if share]
    wrong += [f"the delay of {name} ({more:+d})" for name, more in delays.items() if more]
    if wrong:
        lines.append(f"The plant differs from the controller's model in {listing(wrong)}.")
    if result.swinging:
        fix = " Correct the model, or detune the controller: try moves: 1 and q: 0.2."
        lines.append(
            f"The loop does not settle: {listing(result.swinging)} kept swinging to the end."
            + (fix if wrong and result.estimates is not None else "")
        )
    return lines


def _pi(result: InventoryResult) -> list[str]:
    if result.pi_tuning is None:
        return []
    tuned = not result.network.controller.response_time
    if result.pi_and_mpc is None:
        return ["It was tuned on this scenario; the settings are in pi_tuning.csv."] * tuned
    pi, mpc = result.pi_and_mpc
    figures: dict[str, Callable[[float], str]] = {
        "revenue" if _values_differ(result) else "production": number,
        "worst_violation": _percent,
    }
    figures |= {key: number for key in ("shortfall", "spill") if pi[key] or mpc[key]}
    facts = ", ".join(
        f"{key.replace('_', ' ')} {show(pi[key])} against {show(mpc[key])}"
        for key, show in figures.items()
    )
    how = "tuned on this scenario" if tuned else "with your response_time"
    verdict = "does as well as the MPC" if result.pi_as_good else "trails the MPC on some count"
    return [f"PI control, {how}, {verdict}: {facts}."]


def _violations(violations: pd.DataFrame) -> list[Block]:
    headings = {"name": "Name", "side": "Side", "limit": "Limit", "violation": "Passed by"}
    headings |= {"steps": "Steps", "first": "First at", "last": "Last at"}
    return first_rows("Limits broken", violations.rename(columns=headings), _ROWS, "violations.csv")


def _bottlenecks(result: InventoryResult) -> list[Block]:
    spells = result.bottlenecks
    rows = spells[["flow", "start", "end", "price"]].set_axis(
        ["Flow", "From", "Until", "Price"], axis=1
    )
    if result.controller_prices is not None:
        rows["Named by the MPC"] = spells.named.map("{:.0%} of steps".format)
    rows.attrs["right"] = ["Named by the MPC"]
    note = "Price: the value added by each further unit that the flow could pass."
    if not spells.flow.isin(result.flows.columns).all():
        note = "Price: the value added by each further unit that the limit would allow."
        rows = rows.rename(columns={"Flow": "Limit"})
    if (spells.price == 0).any():
        note += " It is 0 where another limit binds as well."
    return [
        *first_rows("Bottlenecks, once the buffers are used up", rows, _ROWS, "bottlenecks.csv"),
        note,
    ]


def _comparison(result: InventoryResult, scores: pd.DataFrame) -> list[Block]:
    columns = {
        "Controller": scores.controller,
        "Production": scores.production,
        "Of bound": scores.share.map("{:.1%}".format, na_action="ignore"),
        "Worth": scores.revenue,
        "Outside": scores.steps_outside,
        "Worst": scores.worst_violation.map(_percent),
        "Dry": scores.steps_dry,
        "Short": scores.shortfall,
        "Spill": scores.spill,
        "Movement": scores.movement,
    }
    rows = pd.DataFrame(columns)
    notes = [
        "Outside: steps with a level outside its limits. Worst: how far, as a share of the range. "
        "Dry: steps with a tank run dry."
    ]
    if result.network.flows["min"].any():
        notes[0] += " Short: the volume by which minimum flows were missed."
    else:
        rows = rows.drop(columns="Short")
    if not _values_differ(result):
        rows = rows.drop(columns="Worth")
    if (scores.share > _PASSED).any():
        notes.append("More than 100% of the bound comes only from breaking level limits.")
    if branch_points(result.network):
        notes.append("Bidirectional PI control is left out: it is for tanks in series.")
    rows.attrs["right"] = ["Of bound", "Worst"]
    return [Table("Controllers on the same scenario", rows), *notes]


def _steps(count: int) -> str:
    return f"{count} step" + "s" * (count != 1)


def _percent(share: float) -> str:
    return "<0.1%" if 0 < share < _SHOWN else f"{share:.1%}"
