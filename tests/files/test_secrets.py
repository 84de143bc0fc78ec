import pytest

from apcopt import InputError
from apcopt.files.secrets import expand, hide, is_loopback


def test_a_value_is_expanded_once_and_then_hidden_in_every_form(monkeypatch):
    monkeypatch.setenv("APCOPT_WORD", "p@ss/${APCOPT_WORD} 1")
    assert expand("a:${APCOPT_WORD}@b") == "a:p@ss/${APCOPT_WORD} 1@b"
    assert hide("p@ss/${APCOPT_WORD} 1, p%40ss%2F%24%7BAPCOPT_WORD%7D%201") == "***, ***"


def test_the_password_of_a_url_is_hidden_wherever_it_came_from():
    assert hide("no x://reader:ty@ped@host:54/db here") == "no x://reader:***@host:54/db here"
    assert hide("x://host:54/db") == "x://host:54/db"


@pytest.mark.parametrize(("name", "words"), [("HOME", "does not start"), ("APCOPT_NO", "not set")])
def test_only_our_own_variables_are_expanded(name, words):
    with pytest.raises(InputError, match=words):
        expand(f"${{{name}}}")


def test_loopback_is_told_by_the_whole_name():
    hosts = ["localhost", "127.0.0.2", "[::1]", "localhost.example", "192.0.2.1", None]
    assert [is_loopback(host) for host in hosts] == [True] * 3 + [False] * 3
