"""Unpacks .gz and .zip files, within the limits of size."""

import gzip
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

from apcopt.errors import InputError
from apcopt.files import limits
from apcopt.files.tables.text import first_bytes


def packing(path: Path) -> str | None:
    """By content: "gzip", "zip" or neither. A workbook is a zip file too, but counts as none."""
    start = first_bytes(path, limits.HISTORY_BYTES)
    if not start.startswith(b"PK"):
        return "gzip" if start.startswith(b"\x1f\x8b") else None
    try:
        with zipfile.ZipFile(path) as archive:
            return None if {"[Content_Types].xml", "mimetype"} & {*archive.namelist()} else "zip"
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return "zip" if path.suffix.lower() == ".zip" else None


class Unpacker:
    """Counts the bytes of one archive, with those of any inside it."""

    def __init__(self) -> None:
        self._unpacked = 0

    def members(self, path: Path, wanted: Callable[[str, int], bool]) -> Iterator[tuple[Path, str]]:
        """Each file that is wanted by its name and size, as a copy that lasts until the next."""
        with TemporaryDirectory() as folder, _damage_explained():
            if packing(path) == "gzip":
                with gzip.open(path) as stream:
                    yield self._copy(stream, folder, path.stem), ""
                return
            with zipfile.ZipFile(path) as archive:
                members = sorted(archive.infolist(), key=lambda member: member.filename)
                limits.check(len(members), limits.ARCHIVE_FILES, "files", "Split it.")
                for member in members:
                    if not member.is_dir() and wanted(member.filename, member.file_size):
                        with archive.open(member) as packed:
                            yield self._copy(packed, folder, member.filename), member.filename

    def _copy(self, stream: IO[bytes] | BufferedIOBase, folder: str, name: str) -> Path:
        # A name in an archive is not trusted as a path: only its endings are kept.
        endings = [end for end in Path(name).suffixes[-2:] if end[1:].isalnum() and len(end) < 9]
        path = Path(folder, "".join(["unpacked", *endings]))
        with path.open("wb") as copy:
            while block := stream.read(limits.MB):
                self._unpacked += copy.write(block)
                limits.check(self._unpacked, limits.HISTORY_BYTES, "bytes unpacked", "Split it.")
        return path


@contextmanager
def _damage_explained() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"it cannot be unpacked ({error}). Copy it again, or unpack it yourself."
        ) from None
