import pytest

from apcopt import InputError, Notice
from apcopt.plant.names import chosen

KNOWN = ["Top", "a", "A", "x,y"]


@pytest.mark.parametrize(
    ("given", "expected"),
    [(None, []), ("A, top,", ["A", "Top"]), (["x,y", "a"], ["x,y", "a"]), (["X,Y"], ["x,y"])],
)
def test_lists_and_letter_case(given, expected):
    assert chosen(given, KNOWN, "CV") == expected


def test_slips_are_named():
    with pytest.raises(InputError, match=r"'Tpo' is no CV of this plant.*Did you mean 'Top'"):
        chosen("a,Tpo", KNOWN, "CV")
    with pytest.raises(InputError, match="'ab' is no CV"):
        chosen("ab", ["Ab", "aB"], "CV")
    with pytest.warns(Notice, match="'TOP' is named twice"):
        assert chosen("Top,TOP", KNOWN, "CV") == ["Top"]
