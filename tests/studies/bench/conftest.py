import pytest

from apcopt.solve import registry
from apcopt.studies.bench import analysis
from apcopt.studies.bench.alone import Ending


@pytest.fixture
def in_this_process(monkeypatch):
    """A process for each solver takes seconds to start; test_processes.py covers them."""
    monkeypatch.setattr(analysis, "run_alone", lambda job, _: Ending(list(job()), 100.0, False, ""))
    monkeypatch.setattr(registry, "_registered", {})
