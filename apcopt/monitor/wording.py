"""The advice on one clamp, for an alert or a page."""

import math
from typing import Any

from apcopt.report.words import amount, number
from apcopt.studies.audit import wording


def move(row: Any) -> str:
    """For a row of `in_force` whose action is to move. A back-off must keep its margin."""
    if math.isnan(row.back_off):
        return wording.move(row)
    limit, safe = wording.limit_name(row.name, row.side), amount(row.back_off, row.units)
    words = f"Move {limit} from {number(row.real, 6)} no further than {safe}"
    if number(row.back_off) == number(row.real):
        words = f"Leave {limit} at {safe}"
    return f"{words}, as it is a back-off from that CV's scatter"
