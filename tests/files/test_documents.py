import math

import pytest

from apcopt import InputError
from apcopt.files.documents import parse_document


def test_typed_scalars_are_numbers_and_flags_unless_quoted():
    text = "{a: 1e-9, b: 1_000, c: '7', d: no, e: 'off', f: -.inf, on: ipm, 3: [2.0, null]}"
    found = parse_document(text, typed=True)
    assert list(found) == ["a", "b", "c", "d", "e", "f", "on", "3"]
    values = [1e-9, 1000, "7", False, "off", -math.inf, "ipm", [2.0, None]]
    assert [(type(x), x) for x in found.values()] == [(type(x), x) for x in values]
    assert parse_document(text)["d"] == "no"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a:\n  b: 1\n  b: 2\n", "line 3: 'b' appears twice"),
        ("a: 1\nb: " + "[" * 100_000, "line 2.* nesting"),
        (
            "a0: &a0 [x]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}]\n" for k in range(1200)),
            "levels of nesting",
        ),
    ],
    ids=["repeated key", "brackets", "aliases"],
)
def test_a_repeated_key_and_deep_nesting_are_refused(text, words):
    with pytest.raises(InputError, match=words):
        parse_document(text, typed=True)
