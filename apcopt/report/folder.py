"""The output folder: a result's tables and its page, all of them or none."""

import os
import secrets
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from apcopt.errors import InputError
from apcopt.report.page import Reported, page
from apcopt.report.spreadsheet import csv_blocks


class _Terminated(BaseException):
    """SIGTERM came."""


@contextmanager
def tidy_on_termination() -> Iterator[None]:
    """Let SIGTERM run the clean-up of the code inside, before it ends the process as usual.

    A handler that the program has set for itself is left alone.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return

    def stop(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second must not cut the clean-up short
        raise _Terminated

    signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        came = signal.signal(signal.SIGTERM, signal.SIG_DFL) is signal.SIG_IGN
        if came:
            signal.raise_signal(signal.SIGTERM)


@tidy_on_termination()
def write(result: Reported, folder: Path, notices: Sequence[str] = ()) -> list[Path]:
    """Write a CSV file for each table, and report.html. A failure leaves earlier files whole."""
    tables = result.tables()
    contents: dict[Path, Iterable[str | bytes]] = {
        folder / f"{stem}.csv": csv_blocks(table) for stem, table in tables.items()
    }
    contents |= {folder / name: [data] for name, data in result.extra_files().items()}
    contents[folder / "report.html"] = page(result, tables, notices)
    drafts = {path: _beside(path) for path in contents}
    try:
        _check(folder, contents, result.inputs)
        folder.mkdir(parents=True, exist_ok=True)
        for path, blocks in contents.items():
            with drafts[path].open("xb") as file:
                file.writelines(
                    block.encode(errors="replace") if isinstance(block, str) else block
                    for block in blocks
                )
        _put_in_place(drafts)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write there ({error.strerror or error}). "
            "Name a folder that you may write to, on a disk with room."
        ) from error
    finally:
        _remove(drafts.values())
    return list(contents)


def _check(folder: Path, paths: Iterable[Path], inputs: Sequence[Path]) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file. Name a folder for the output.")
    for path in filter(Path.exists, paths):
        if any(source.exists() and path.samefile(source) for source in inputs):
            fault = "is an input of this run, and the output would replace it"
        elif path.is_dir():
            fault = "is a folder, where the output needs a file"
        elif not os.access(path, os.W_OK):
            fault = "is read-only"
        else:
            continue
        raise InputError(f"{path} {fault}. Name another folder for the output.")


def _put_in_place(drafts: Mapping[Path, Path]) -> None:
    """Earlier files first step aside, so that they can come back if one of them is locked."""
    earlier = {path: _beside(path) for path in drafts if os.path.lexists(path)}
    try:
        for path, aside in earlier.items():
            _step_aside(path, aside)
        for path, draft in drafts.items():
            draft.replace(path)
    except BaseException:
        _remove(path for path, draft in drafts.items() if not draft.exists())
        for path, aside in earlier.items():
            if os.path.lexists(aside):
                aside.replace(path)
        raise
    try:
        _remove(earlier.values())
    finally:
        _remove(earlier.values())  # again, if a signal cut that short


def _step_aside(path: Path, aside: Path) -> None:
    try:
        path.replace(aside)
    except PermissionError as error:
        raise InputError(
            f"{path} cannot be replaced; it may be open in Excel or another program. "
            "Close it, or name another folder for the output. No file was changed."
        ) from error


def _beside(path: Path) -> Path:
    # Not tempfile: only their owner can read its files, and reports are for handing on.
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()
