"""What `bench` is given, as named Pyomo models with their tables of re-solves."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pyomo.core as pyo

from apcopt.errors import InputError, listing, located, suggest, warn
from apcopt.files.cases import load
from apcopt.files.histories.history import read_history
from apcopt.files.problems.reading import is_problem_file, problem_files, problem_name, read_problem
from apcopt.files.tables.text import reading
from apcopt.plant.network import Network
from apcopt.plant.plant import Plant
from apcopt.solve.runner import Runner
from apcopt.studies.bench.model import program_model

STUDIES = ("audit", "target", "condition", "design", "inventory", "operability")
_CASE_FILES = ("plant.yaml", "network.yaml", "plant.xlsx")  # a folder with one is that case


@dataclass(frozen=True)
class BenchProblem:
    """One problem of a benchmark. Its model is built only when its turn comes."""

    name: str
    source: Path | Plant | Network | pyo.ConcreteModel
    study: str | None = None  # of a plant or a network
    table: pd.DataFrame | None = None  # the caller's re-solves

    @property
    def synthetic(self) -> bool:
        return isinstance(self.source, Plant | Network) and self.source.synthetic

    @property
    def inputs(self) -> tuple[Path, ...]:
        """The files that it is read from."""
        source = self.source
        if isinstance(source, Plant):
            return (*source.files, *(source.history_files if self.study == "audit" else ()))
        if isinstance(source, Network):
            return (source.source,) if source.source else ()
        return (source,) if isinstance(source, Path) else ()

    def compile(self, solvers: list[str]) -> tuple[Runner, pd.DataFrame]:
        """A runner of its model, and a row of Param values for each re-solve."""
        source, typical = self.source, pd.DataFrame()
        with located(source.source if isinstance(source, Plant | Network) else None):
            if isinstance(source, Plant | Network):
                model, typical = _workload(source, str(self.study))
            elif isinstance(source, Path):
                program = read_problem(source)
                for doubt in program.doubts:
                    warn(f"{source}: {doubt}.")
                model = program_model(program)
            else:
                model = source
            runner = Runner(model, solver=solvers)
            return runner, _checked(typical if self.table is None else self.table, runner)


def gather(case: Any, table: pd.DataFrame | None, study: str | None) -> list[BenchProblem]:
    """The problems that the first argument of `bench` stands for, each with a name of its own."""
    found: list[BenchProblem] = []
    if isinstance(case, Mapping):
        for key, member in case.items():
            is_pair = isinstance(member, tuple) and len(member) == 2
            member, own = member if is_pair else (member, table)
            with located(key):
                sources = _sources(member)
                for name, source in sources:
                    name = f"{key}/{name}" if len(sources) > 1 else str(key)
                    found.append(BenchProblem(name, source, _study(source, study), own))
    else:
        members = case if isinstance(case, list | tuple) else [case]
        sources = [named for member in members for named in _sources(member)]
        found = [BenchProblem(name, it, _study(it, study), table) for name, it in sources]
    if not found:
        raise InputError("there is no problem to solve. Give at least one.")
    if study is not None and not any(problem.study for problem in found):
        what = "a problem file" if isinstance(found[0].source, Path) else "a Pyomo model"
        raise InputError(f"{what} is solved as it is. Leave study= out.")
    return _told_apart(found)


def _sources(member: object) -> list[tuple[str, Any]]:
    if isinstance(member, Plant | Network):
        return [(member.name, member)]
    if isinstance(member, pyo.Block):  # "unknown" is Pyomo's default name
        return [("your model" if member.name == "unknown" else member.name, member)]
    if not isinstance(member, str | PathLike):
        raise InputError(
            "expected a Plant, a Network, a Pyomo model or a path, "
            f"found {type(member).__name__}. Open a plant file with apcopt.load."
        )
    path = Path(member)
    if not path.exists() and any(sign in path.name for sign in "*?"):  # Windows leaves it to us
        matches = [item for item in sorted(path.parent.glob(path.name)) if is_problem_file(item)]
        if matches:
            return [(problem_name(item), item) for item in matches]
    if is_problem_file(path) and not path.is_dir():
        with located(path), reading(path):
            path.stat()  # a mistyped path is no result, so it stops the run before it starts
        return [(problem_name(path), path)]
    if not path.is_dir() or any((path / name).is_file() for name in _CASE_FILES):
        return _sources(load(str(member)))
    if files := problem_files(path):
        return [(problem_name(file), file) for file in files]
    with suppress(InputError):  # the folder may only share its name with an example
        return _sources(load(str(member)))
    raise InputError(f"{path}: this folder has no .mps, .qps or .lp file, and no plant file.")


def _told_apart(problems: list[BenchProblem]) -> list[BenchProblem]:
    """Files of one name go by their whole names, then by their paths; all else by a number."""
    names = [problem.name for problem in problems]
    for longer in (lambda path: path.name, Path.as_posix):
        counts = Counter(names)
        names = [
            longer(problem.source)
            if counts[name] > 1 and isinstance(problem.source, Path)
            else name
            for name, problem in zip(names, problems, strict=True)
        ]
    named: dict[str, BenchProblem] = {}
    for name, problem in zip(names, problems, strict=True):
        while name in named:
            name = f"{name} ({len(named) + 1})"
        named[name] = BenchProblem(name, problem.source, problem.study, problem.table)
    return list(named.values())


def _study(case: object, study: str | None) -> str | None:
    if not isinstance(case, Plant | Network):
        return None
    is_network = isinstance(case, Network)
    study = study or ("inventory" if is_network else "audit")
    if study not in STUDIES:
        raise InputError(f"unknown study '{study}'. {suggest(study, STUDIES)}")
    if is_network != (study == "inventory"):
        found, wanted = ("a tank network", "plant") if is_network else ("a plant", "network")
        with located(case.source):
            raise InputError(f"this is {found}. Give the {study} study a {wanted} file.")
    return study


def _workload(case: Plant | Network, study: str) -> tuple[pyo.ConcreteModel, pd.DataFrame]:
    home = "target" if study == "audit" else study  # the audit solves the model of target
    workload = import_module(f"apcopt.studies.{home}.workload").workload
    if study == "audit" and isinstance(case, Plant) and case.history:
        try:
            history = read_history(case.history, case)
        except InputError as error:  # its fix may be an option that only `audit` has
            raise InputError(f"{error} For bench, --study target needs no history.") from None
        return workload(case, history)
    return workload(case)


def _checked(table: pd.DataFrame, runner: Runner) -> pd.DataFrame:
    """A fault in the table is the caller's, and must not show as a failure of every solver."""
    table = pd.DataFrame(table)
    runner.sweep(table.iloc[:0])  # refuses a column that names no mutable Param
    numbers = table.apply(pd.to_numeric, errors="coerce")
    if blank := [name for name, column in numbers.items() if column.isna().any()]:
        raise InputError(f"the table has a blank or text under {listing(blank)}. Give numbers.")
    return pd.DataFrame() if table.empty else numbers
