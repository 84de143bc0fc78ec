"""Runs a long table in chunks, here or on an executor."""

import copy
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from typing import TypeVar

Chunk = TypeVar("Chunk")
Done = TypeVar("Done")
Progress = Callable[[int, int], None]  # how much is done, of how much in all

_IN_FLIGHT = 32  # chunks handed out and not yet collected; this bounds the memory


def split(samples: int, width: int) -> list[slice]:
    """Chunks that depend on the problem alone. Each starts cold, so neither the number of
    workers nor their order can change a digit."""
    count = -(-samples // min(8192, max(256, 3_500_000 // max(width, 1))))
    return [slice(k * samples // count, (k + 1) * samples // count) for k in range(count)]


def run(
    work: Callable[[Chunk], Done], chunks: Iterable[Chunk], executor: Executor | None
) -> Iterator[Done]:
    """Results in order. `work` must pickle: on an executor each chunk gets its own copy of it."""
    if executor is None:
        yield from map(work, chunks)
        return
    waiting: deque[Future[Done]] = deque()
    try:
        for chunk in chunks:
            waiting.append(executor.submit(_on_a_copy, work, chunk))
            if len(waiting) >= _IN_FLIGHT:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        for future in waiting:
            future.cancel()


def _on_a_copy(work: Callable[[Chunk], Done], chunk: Chunk) -> Done:
    return copy.deepcopy(work)(chunk)  # threads must not share a solver
