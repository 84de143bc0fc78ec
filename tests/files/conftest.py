import numpy as np
import pandas as pd
import pytest

from apcopt import Plant
from apcopt.files.histories.history import read_history


@pytest.fixture
def write(tmp_path):
    """Write a file byte for byte, and give its path."""

    def write(name, text, encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(text.encode(encoding))
        return path

    return write


@pytest.fixture
def workbook(tmp_path):
    """Write a workbook from {sheet: rows}, and give its path."""

    def workbook(name, sheets):
        from openpyxl import Workbook

        book = Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / name)
        return tmp_path / name

    return workbook


@pytest.fixture(scope="session")
def plant():
    return Plant(
        {"RVP": {"TC": -0.2, "FC": -0.072, "FEED": 1}},
        mvs={
            "TC": {"value": 300, "low": 291, "high": 309, "cost": -1},
            "FC": {"value": 11, "low": 2, "high": 20},
        },
        cvs={"RVP": {"value": 9, "low": 1, "high": 9.5}},
        dvs={"FEED": {}},
    )


@pytest.fixture
def read(write, plant):
    """Read a history from the text of a CSV file."""
    return lambda text, **options: read_history(write("history.csv", text), plant, **options)


@pytest.fixture
def same():
    def same(found, expected):
        assert list(found.times) == list(expected.times)
        np.testing.assert_allclose(found.hours, expected.hours)
        assert found.columns.keys() == expected.columns.keys()
        for key, column in expected.columns.items():
            np.testing.assert_allclose(found.columns[key], column, err_msg=str(key))
        pd.testing.assert_frame_equal(found.skipped, expected.skipped)

    return same
