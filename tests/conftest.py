import json
import os
from dataclasses import dataclass

import pytest

from apcopt.cli.main import main


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def cli(capfd):
    """Run the command line in this process: cli("audit", "fcc", "--json").json"""

    def run(*arguments):
        environment = dict(os.environ)
        try:
            with pytest.raises(SystemExit) as stop:
                main([str(argument) for argument in arguments])
        finally:
            os.environ.clear()
            os.environ.update(environment)
        return Run(stop.value.code or 0, *capfd.readouterr())

    return run
