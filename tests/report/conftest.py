from dataclasses import dataclass, field

import pytest

from apcopt.report.result import Result


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Plain(Result):
    """A study with no figures, as a user might write."""

    kind = "plain"
    heading = "Plain study"

    name: str = "unit"
    files: dict = field(default_factory=dict)
    blocks: tuple = ("All is well.",)

    def content(self):
        return {}

    def tables(self):
        return self.files

    def summary(self):
        return list(self.blocks)


@pytest.fixture
def plain():
    return Plain
