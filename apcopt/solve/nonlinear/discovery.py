"""Finds an Ipopt: the one named in solvers.yaml, IDAES's, one on PATH, or else CasADi's."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib import metadata, util
from pathlib import Path

from apcopt.errors import InputError, notice

_LIBRARY_PATH = {"win32": "PATH", "darwin": "DYLD_LIBRARY_PATH"}.get(
    sys.platform, "LD_LIBRARY_PATH"
)


@dataclass(frozen=True)
class Installation:
    """An Ipopt that was found: a program, or else the one inside CasADi."""

    description: str
    executable: Path | None = None  # None for the one inside CasADi


def find_ipopt(named: object = None) -> Installation:
    """`named` is the option `executable`: a program, or its folder."""
    if named:
        return _named(Path(os.path.expandvars(str(named))).expanduser())
    for origin, path in _installed():
        try:
            return Installation(f"{_version(path)}, from {origin}: {path}", path)
        except OSError as error:
            notice(f"The Ipopt at {path} does not run ({error}), so another is used.")
    return _inside_casadi()


def environment(executable: Path) -> dict[str, str]:
    """IDAES keeps the libraries that its Ipopt needs beside it."""
    folders = [str(executable.parent), os.environ.get(_LIBRARY_PATH, "")]
    return {**os.environ, _LIBRARY_PATH: os.pathsep.join(filter(None, folders))}


def _named(given: Path) -> Installation:
    path = _program(given / "ipopt" if given.is_dir() else given)
    try:
        if path is None:
            raise OSError("there is no such program")
        return Installation(f"{_version(path)}, from solvers.yaml: {path}", path)
    except OSError as error:
        raise InputError(
            f"the Ipopt that solvers.yaml names, {given}, does not run: {error}. "
            "Correct 'executable', or remove it."
        ) from None


def _installed() -> Iterator[tuple[str, Path]]:
    for origin, name in (("IDAES", _idaes_folder() / "bin" / "ipopt"), ("PATH", Path("ipopt"))):
        if path := _program(name):
            yield origin, path


def _idaes_folder() -> Path:
    if own := os.environ.get("IDAES_DATA"):
        return Path(own)
    if os.name == "nt" and (local := os.environ.get("LOCALAPPDATA")):
        return Path(local) / "idaes"
    return Path(os.path.expanduser("~/.idaes"))  # noqa: PTH111 (Path's raises if there is no home)


def _program(name: Path) -> Path | None:
    # Before Python 3.12, `which` adds ".exe" only to a bare name.
    folder = str(name.parent) if len(name.parts) > 1 else None
    found = shutil.which(name.name, path=folder)
    return Path(found).absolute() if found else None


@cache
def _version(executable: Path) -> str:
    try:
        run = subprocess.run(
            [executable, "--version"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            env=environment(executable),
            timeout=30,
        )
    except subprocess.TimeoutExpired:
        raise OSError("it does not answer") from None
    said = (run.stdout.strip() or run.stderr.strip()).partition("\n")[0]
    if run.returncode:
        raise OSError(said or f"exit status {run.returncode}")
    return said.partition(" (")[0].removeprefix("Ipopt ") or "unknown version"


def _inside_casadi() -> Installation:
    """Read from its files, since CasADi is slow to import."""
    spec = util.find_spec("casadi")
    if spec is None or spec.origin is None:
        raise ImportError("no Ipopt was found; run: pip install casadi")
    try:
        header = Path(spec.origin).parent / "include" / "coin-or" / "IpoptConfig.h"
        version = re.findall(r'IPOPT_VERSION "(.+)"', header.read_text(encoding="utf-8"))[0]
        return Installation(f"{version}, inside CasADi {metadata.version('casadi')}")
    except (OSError, IndexError, metadata.PackageNotFoundError):
        return Installation("inside CasADi")
