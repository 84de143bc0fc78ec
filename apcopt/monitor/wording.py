"""The advice on one clamp, for an alert or a page."""

import math
from typing import Any

from apcopt.report.words import amount, number
from apcopt.studies.audit import wording


def move(row: Any) -> str:
    """For a row of `in_force` whose action is to move. A back-off must keep its margin."""
    if math.isnan(row.back_off):
        return wording.move(row)
    return (
        f"Move {wording.limit_name(row.name, row.side)} from {number(row.real, 6)} no further "
        f"than {amount(row.back_off, row.units)}, as it is a back-off from that CV's scatter"
    )
