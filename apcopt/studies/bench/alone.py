"""Runs a job in a new Python process, where it can crash or hang and take nothing else along.

`multiprocessing` would import the user's script again, and so needs a `__main__` guard in it.
Here the job travels by cloudpickle, which also carries classes defined in a script or a notebook.
"""

import gc
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
import psutil

_START_LIMIT = 120.0  # seconds to start Python, import, and give the first report


@dataclass(frozen=True)
class Ending:
    """What a job reported, how its process ended, and the memory that it took."""

    reports: list[Any]  # what the job yielded before it ended
    megabytes: float  # the peak memory of its process
    hung: bool
    crash: str  # why it ended early; empty if it did not, or hung
    # At each report, how far the peak stood above the memory in use at the first.
    net_megabytes: Sequence[float] = ()


def run_alone(job: Callable[[], Iterator[Any]], patience: float) -> Ending:
    """Collect what `job` yields. It is ended `patience` seconds after its first report."""
    with tempfile.TemporaryDirectory(prefix="apcopt-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        (folder / "job").write_bytes(cloudpickle.dumps(job))
        (folder / "reports").touch()
        # The same import path, so that classes from the user's own modules are found.
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        with (folder / "log").open("wb") as log:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, name, str(os.getpid())],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=environment,
            )
        try:
            hung = not _wait(process, folder / "reports", patience)
        finally:
            _end(process)
        records = list(_read(folder / "reports"))
        crash = "" if hung or process.returncode == 0 else _last_words(process, folder / "log")
    megabytes = max((peak for _, peak, _ in records), default=float("nan"))
    reports, net = [record[0] for record in records], [record[2] for record in records]
    return Ending(reports, megabytes, hung, crash, net)


def peak_memory(process: psutil.Process) -> float:
    """The most megabytes that a running process has held; on macOS, what it holds now."""
    if sys.platform == "linux":  # getrusage would count the parent's memory as the child's
        for line in Path(f"/proc/{process.pid}/status").read_bytes().splitlines():
            if line.startswith(b"VmHWM:"):
                return int(line.split()[1]) * 1024 / 1e6
    memory = process.memory_info()
    return getattr(memory, "peak_wset", memory.rss) / 1e6


def _wait(process: subprocess.Popen[bytes], reports: Path, patience: float) -> bool:
    """Whether the process ended in time."""
    deadline = time.monotonic() + _START_LIMIT
    while process.poll() is None and not reports.stat().st_size and time.monotonic() < deadline:
        time.sleep(0.05)
    with suppress(subprocess.TimeoutExpired):
        process.wait(min(patience, 1e6))  # the limit may be infinite
    return process.returncode is not None


def _end(process: subprocess.Popen[bytes]) -> None:
    """End the process if it still runs, and any solver executable that it has started."""
    if process.poll() is None:
        with suppress(psutil.Error):
            for child in psutil.Process(process.pid).children(recursive=True):
                child.kill()
        process.kill()
        process.wait()


def _read(path: Path) -> Iterator[tuple[Any, float, float]]:
    with path.open("rb") as file, suppress(EOFError, pickle.UnpicklingError):
        while True:
            yield pickle.load(file)


def _last_words(process: subprocess.Popen[bytes], log: Path) -> str:
    lines = log.read_text(encoding="utf-8", errors="replace").strip().splitlines()
    return f"its process ended with status {process.returncode}" + (
        f": {lines[-1]}" if lines else ""
    )


def _end_with(parent: int) -> None:
    """A parent that is killed cannot end this process, nor a solver that this one has started."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    with suppress(psutil.Error):
        for child in psutil.Process().children(recursive=True):
            child.kill()
    os._exit(1)


def _serve(folder: Path) -> None:
    job = pickle.loads((folder / "job").read_bytes())
    gc.freeze()  # or a collection that walks all the imported modules lands in one of its timings
    with (folder / "reports").open("ab") as file:
        baseline = None
        for report in job():
            peak = peak_memory(psutil.Process())
            net = 0.0 if baseline is None else max(peak - baseline, 0.0)
            cloudpickle.dump((report, peak, net), file)
            file.flush()
            baseline = baseline or _reset_peak()


def _reset_peak() -> float:
    """The megabytes to count from. Only Linux can forget a peak that the imports left."""
    if sys.platform == "linux":
        with suppress(OSError):
            Path("/proc/self/clear_refs").write_bytes(b"5")
    return peak_memory(psutil.Process())


if __name__ == "__main__":
    threading.Thread(target=_end_with, args=[int(sys.argv[2])], daemon=True).start()
    _serve(Path(sys.argv[1]))
