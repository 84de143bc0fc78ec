"""Executors for `--jobs` and `--scheduler`."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

from apcopt.errors import InputError
from apcopt.process import tune_process

_MOST_ON_WINDOWS = 61  # it cannot wait on more processes at once, so Python refuses them


class _Pool(ProcessPoolExecutor):
    """Workers that leave Ctrl-C to the parent, which ends them. They never outlive it."""

    def __init__(self, jobs: int) -> None:
        if sys.platform == "win32":
            jobs = min(jobs, _MOST_ON_WINDOWS)
        # An ended worker leaves Pyomo's lock behind. The tracker that starts here removes it,
        # and need not warn of that.
        sys.warnoptions.append("ignore:resource_tracker")
        try:
            # Spawn on every system: a fork of a process that has solver threads can hang.
            super().__init__(jobs, multiprocessing.get_context("spawn"), _start_worker)
        finally:
            sys.warnoptions.pop()

    def submit(self, *work: Any, **named: Any) -> Any:
        if sys.platform == "win32":
            return super().submit(*work, **named)
        # A worker that starts here inherits the mask, which covers it while it loads.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return super().submit(*work, **named)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


class SidePool(_Pool):
    """Workers beside this process, which takes chunks too whenever they all have enough.

    So their start-up delays nothing, and fewer chunks have to be sent.
    """

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self.workers = workers


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    tune_process()


def _end_with_parent() -> None:
    """A parent that is killed can end no one, but the system closes its end of this pipe."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


@contextmanager
def processes(jobs: int, with_this_one: bool = False) -> Iterator[Executor | None]:
    """A pool of so many processes, or None for one. An error or Ctrl-C ends them at once."""
    if jobs == 1:
        yield None
        return
    others = set(multiprocessing.active_children())
    pool = SidePool(jobs - 1) if with_this_one else _Pool(jobs)
    try:
        yield pool
    except BaseException as error:
        workers = set(multiprocessing.active_children()) - others
        pool.shutdown(wait=False, cancel_futures=True)
        time.sleep(0.1)  # the pool's thread must drop the cancelled work before it sees a death
        for worker in workers:
            worker.terminate()
        # Not join(): the pool's thread reaps them too, and if it wins, join() returns before
        # they are marked as ended.
        while any(worker.is_alive() for worker in workers):
            time.sleep(0.01)
        if isinstance(error, BrokenExecutor):
            raise InputError(
                "a worker process died. In a script, call apcopt under "
                "'if __name__ == \"__main__\":'; if memory ran out, use fewer jobs."
            ) from error
        raise
    pool.shutdown()


@contextmanager
def dask_cluster(address: str) -> Iterator[Executor]:
    """An executor on the Dask scheduler at this address."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. In the apcopt folder: pip install ".[dask]"'
        ) from None
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}). Check the address."
        ) from None
    with client:
        yield client.get_executor(pure=False)
