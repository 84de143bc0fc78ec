"""A record of where a benchmark ran, without which its times cannot be compared with others."""

import platform
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil

from apcopt.resources import VERSION


def this_machine() -> dict[str, Any]:
    """The hardware, the system and the versions. It names neither the computer nor its user."""
    return {
        "processor": _processor(),
        "cores": psutil.cpu_count(),
        "memory_gigabytes": round(psutil.virtual_memory().total / 1e9, 1),
        "system": platform.platform(),
        "python": platform.python_version(),
        "apcopt": VERSION,
        **{package: metadata.version(package) for package in ("pyomo", "numpy", "scipy")},
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
    }


def _processor() -> str:
    with suppress(OSError):  # on Linux, `platform` gives only the architecture
        for line in Path("/proc/cpuinfo").read_text(encoding="utf-8").splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
