"""Limits of size. Each is far above real use, and is checked before the work that it bounds."""

from apcopt.errors import InputError

MB = 1_000_000

HISTORY_BYTES = 2_000 * MB
DMCPLUS_BYTES = 500 * MB
JSON_BYTES = 500 * MB  # which is held whole, at ten times its size
TABLE_BYTES = 100 * MB  # gains, or a table of variables
YAML_BYTES = 20 * MB
YAML_DEPTH = 20
YAML_ITEMS = 1_000_000  # with every alias written out
WORKBOOK_BYTES = 500 * MB  # unpacked
WORKBOOK_CELLS = 20_000_000
PARQUET_CELLS = 500_000_000
ARCHIVE_FILES = 10_000
COLUMNS = 20_000
VARIABLES = 2_000  # on each side of a gain matrix


def check(found: int, most: int, what: str, fix: str) -> None:
    if found > most:
        raise InputError(f"it has more than {most:,} {what}, which is the limit. {fix}")


def check_matrix(*sides: int) -> None:
    check(max(sides), VARIABLES, "variables on one side of its gains", "Split the controller.")
