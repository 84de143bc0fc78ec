"""Where `Result` and its parts were first published. New code takes them from `apcopt`."""

from apcopt.report.result import FORMAT, Result
from apcopt.report.words import Block, Table, amount, cell, first_rows, number

__all__ = ["FORMAT", "Block", "Result", "Table", "amount", "cell", "first_rows", "number"]
