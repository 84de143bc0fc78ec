from types import SimpleNamespace

import psutil
import pytest

from apcopt.solve.parallel import capacity, jobs_for

GB, YEAR = 10**9, 525_600 * 29


@pytest.fixture
def container(monkeypatch, tmp_path):
    """The control group of a machine with 8 cores and 64 GB free. It has no limits yet."""
    monkeypatch.setattr(capacity.os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=64 * GB))
    monkeypatch.setattr(capacity, "_CGROUP", tmp_path)
    return tmp_path


def test_only_a_long_history_gets_more_cores(container):
    assert [jobs_for(readings) for readings in (0, YEAR // 12, YEAR // 3, YEAR)] == [1, 1, 3, 8]


def test_a_machine_with_little_free_memory_keeps_to_one_process(container, monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=GB // 2))
    assert jobs_for(YEAR) == 1


@pytest.mark.parametrize(
    ("files", "jobs"),
    [
        ({"cpu.max": "max 100000", "memory.max": "max", "memory.current": 5}, 8),
        ({"cpu.max": "250000 100000"}, 2),
        ({"cpu.max": "50000 100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 8),
        ({"cpu/cpu.cfs_quota_us": 300000, "cpu/cpu.cfs_period_us": 100000}, 3),
        ({"memory.max": 4 * GB, "memory.current": 2 * GB}, 2),
        ({"memory.max": GB, "memory.current": GB, "memory.stat": f"inactive_file {3 * GB}"}, 4),
        ({"memory/memory.limit_in_bytes": 4 * GB, "memory/memory.usage_in_bytes": GB}, 4),
    ],
)
def test_a_container_keeps_to_its_own_limits(container, files, jobs):
    for name, content in files.items():
        (container / name).parent.mkdir(exist_ok=True)
        (container / name).write_text(f"{content}\n", encoding="ascii")
    assert jobs_for(YEAR) == jobs
