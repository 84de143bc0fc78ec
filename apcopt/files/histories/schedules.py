"""Reads a test schedule to which readings were added: a history whose times are minutes."""

from pathlib import Path

import pandas as pd

from apcopt.errors import located
from apcopt.files import limits
from apcopt.files.histories.history import DataOptions
from apcopt.files.histories.sources import is_one_table
from apcopt.files.tables.cells import Row, key, number
from apcopt.files.tables.table import FrameTable, Grid, read_tables
from apcopt.plant.plant import Plant

_LATEST_START = 10_000  # minutes; a date that is written as a number is larger
_ANY_DAY = pd.Timestamp(2001, 1, 1)


def dated_schedule(data: object, plant: Plant, options: DataOptions) -> pd.DataFrame | None:
    """The data with dates, if their `time` is in minutes from the start as in schedule.csv."""
    tables: list[Grid] = [FrameTable(data)] if isinstance(data, pd.DataFrame) else []
    with located(data if isinstance(data, str | Path) else "data"):
        if isinstance(data, str | Path) and is_one_table(Path(data)):
            names = [*plant.gains.index, *plant.gains.columns]
            tables = read_tables(Path(data), limits.HISTORY_BYTES, options.get("encoding"), names)
        for table in tables:
            for top, heading in enumerate(table.head):
                if "time" in (keys := list(map(key, heading))):
                    column = keys.index("time")
                    if _are_minutes([row[column] for row in table.head[top + 1 :]]):
                        return _dated(table, top, column)
                    break
    return None


def _are_minutes(cells: Row) -> bool:
    found = [number(cell, ".") for cell in cells if cell != ""]
    numbers = [item for item in found if item is not None]
    return 2 * len(numbers) > len(found) and numbers[0] < _LATEST_START


def _dated(table: Grid, top: int, column: int) -> pd.DataFrame:
    """Where the minutes start again, another stretch has been added below."""
    heading = table.head[top]
    places = list(range(len(heading)))
    frame = pd.concat(table.chunks(top + 1, places, None), ignore_index=True)[places]
    mark = table.decimal_mark(cell for row in table.head[top + 1 :] for cell in row) or "."
    minutes = pd.Series([number(cell, mark) for cell in frame[column]], dtype=float).dropna()
    steps = minutes.diff()
    steps = steps.where(steps > 0, steps[steps > 0].median()).fillna(1.0)
    frame[column] = _ANY_DAY + pd.to_timedelta(steps.cumsum(), "min")
    return frame.set_axis(heading, axis=1)
