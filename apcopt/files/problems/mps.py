"""Reads MPS, in its free and fixed layouts, and QPS, which adds a quadratic objective."""

import math
import re
from collections.abc import Callable, Iterator

from apcopt.errors import InputError, listing
from apcopt.files.problems.program import (
    LineError,
    MathProgram,
    ProgramColumn,
    ProgramRow,
    bound,
    coefficient,
    cut_short,
    quoted,
    unsupported,
)

# The six fields of the fixed layout, in which a name may hold spaces.
_FIXED = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12})")
_FIXED_WIDTH = 61
_QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION")
_SECTIONS = ("NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
_UNSUPPORTED = {
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "conic constraints",
    "SOS": "SOS constraints",
    "SETS": "SOS constraints",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "a piecewise linear objective",
    "LAZYCONS": "lazy constraints",
    "USERCUTS": "user cuts",
}
_BOUNDS_WITHOUT_VALUE = {
    "FR": (-math.inf, math.inf),
    "MI": (-math.inf, None),
    "PL": (None, math.inf),
    "BV": (0.0, 1.0),
}


def read_mps(text: str) -> MathProgram:
    """The program in an MPS or QPS text. Nothing marks the layout, so each is tried."""
    faults = []
    for split in (str.split, _fixed_fields):
        try:
            return _MpsReader().read(text, split)
        except LineError as fault:
            faults.append(fault)
    raise max(faults, key=lambda fault: fault.line)  # the layout that got further is the file's


def _fixed_fields(line: str) -> list[str]:
    fields = _FIXED.fullmatch(line.rstrip().ljust(_FIXED_WIDTH))
    return [word.strip() for word in fields.groups() if word.strip()] if fields else line.split()


class _MpsReader:
    """One pass over the lines, with a method for each section."""

    def __init__(self) -> None:
        self.program = MathProgram()
        self.section = self.objective = ""
        self.senses: dict[str, str] = {}  # of each row: N, L, G or E
        self.vectors: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        self.first_set: dict[str, str] = {}
        self.lower: dict[str, float] = {}
        self.upper: dict[str, float] = {}
        self.hessian: dict[tuple[str, str], float] = {}
        self.in_integers = False

    def read(self, text: str, split: Callable[[str], list[str]]) -> MathProgram:
        if not re.search(r"^[ \t]*ENDATA\b", text, re.I | re.M):
            if re.search(r"^[ \t]*ROWS\b", text, re.I | re.M):
                raise cut_short("ENDATA")
            raise InputError("it has no ROWS section, so it is not MPS. Check the file.")
        for number, line in enumerate(text.split("\n"), 1):
            if line.upper().startswith("*SENSE:MAX"):  # PuLP writes this
                self._doubt("only a comment says to maximise, which counts for nothing in MPS")
            if not line.strip() or line.startswith("*"):
                continue
            try:
                if not self._starts_section(line):
                    self._entry(split(line))
                elif self.section == "ENDATA":
                    self._check_nothing_follows(text.split("\n")[number:])
                    break
            except InputError as error:
                raise LineError(number, str(error)) from None
        return self._finish()

    def _starts_section(self, line: str) -> bool:
        word, *rest = line.split()
        word = word.upper()
        # An entry may be unindented, and a column or a right-hand side may be called RHS.
        has_argument = word in ("NAME", "OBJSENSE", "OBJNAME") and not self.senses
        has_argument |= word in ("QSECTION", "QCMATRIX", "CSECTION") and not line[0].isspace()
        if rest and not has_argument:
            return False
        if word in _UNSUPPORTED:
            raise unsupported(_UNSUPPORTED[word])
        if word not in (*_SECTIONS, *_QUADRATIC, "ENDATA"):
            return False
        if word == "QSECTION" and rest and rest[0] != self.objective:
            raise unsupported("quadratic constraints")
        self.section = word
        if rest and word in ("OBJSENSE", "OBJNAME"):
            self._entry(rest)
        return True

    def _check_nothing_follows(self, lines: list[str]) -> None:
        if any(line.strip().upper() in ("ROWS", *_QUADRATIC) for line in lines):
            raise InputError("more sections follow ENDATA. Keep one problem, with ENDATA last.")

    def _entry(self, fields: list[str]) -> None:
        match self.section, fields:
            case "OBJSENSE", [sense] if sense.upper().startswith(("MAX", "MIN")):
                self.program.maximize = sense.upper().startswith("MAX")
            case "OBJNAME", [name]:
                self.objective = name
            case "ROWS", [sense, name] if sense.upper() in ("N", "L", "G", "E"):
                self._row(sense.upper(), name)
            case "COLUMNS", [_, "'MARKER'", "'INTORG'" | "'INTEND'" as marker]:
                self.in_integers = marker == "'INTORG'"
            case "COLUMNS", [name, *pairs] if len(pairs) in (2, 4):
                self._column(name, pairs)
            case "RHS" | "RANGES", _ if 2 <= len(fields) <= 5:
                self._vector(fields)
            case "BOUNDS", [kind, *rest] if 1 <= len(rest) <= 3:
                self._bound(kind.upper(), rest)
            case section, [name, *pairs] if section in _QUADRATIC and len(pairs) in (2, 4):
                for other, word in zip(pairs[::2], pairs[1::2], strict=True):
                    self._curvature(name, other, coefficient(word))
            case _:
                place = f"an entry of {self.section}" if self.section else "a comment"
                raise InputError(
                    f"{quoted(' '.join(fields))} is neither a section nor {place}. Correct it."
                )

    def _row(self, sense: str, name: str) -> None:
        if name in self.senses:
            raise InputError(f"there are two rows {quoted(name)}. Rename one.")
        self.senses[name], self.program.rows[name] = sense, ProgramRow()
        if sense == "N" and not self.objective:
            self.objective = name

    def _pairs(self, fields: list[str]) -> Iterator[tuple[str, str]]:
        for row, word in zip(fields[::2], fields[1::2], strict=True):
            if row not in self.senses:
                raise InputError(f"the row {quoted(row)} is not in ROWS. Correct its name.")
            yield row, word

    def _column(self, name: str, pairs: list[str]) -> None:
        self.program.columns.setdefault(name, ProgramColumn(integer=self.in_integers))
        for row, word in self._pairs(pairs):
            terms = self.program.rows[row].terms
            if name in terms:
                raise InputError(f"{quoted(name)} is in the row {quoted(row)} twice. Keep one.")
            terms[name] = coefficient(word)

    def _vector(self, fields: list[str]) -> None:
        is_named, vector = len(fields) % 2, self.vectors[self.section]
        values = [(row, bound(word)) for row, word in self._pairs(fields[is_named:])]
        if is_named and not self._is_first_set(fields[0]):
            return
        for row, value in values:
            if vector.setdefault(row, value) != value:
                raise InputError(f"the row {quoted(row)} is in {self.section} twice. Keep one.")

    def _is_first_set(self, name: str) -> bool:
        first = self.first_set.setdefault(self.section, name)
        if name != first:
            self._doubt(f"{self.section} has several sets, and only {quoted(first)} was used")
        return name == first

    def _bound(self, kind: str, fields: list[str]) -> None:
        if kind in ("SC", "SI"):
            raise unsupported("semi-continuous variables")
        if kind in _BOUNDS_WITHOUT_VALUE:
            lower, upper = _BOUNDS_WITHOUT_VALUE[kind]
            # Some writers give a value all the same, and some leave out the name of the set.
            known = self.program.columns
            unnamed = len(fields) == 2 and fields[0] in known and fields[1] not in known
            names = fields[:1] if unnamed else fields[:2]
        elif kind in ("LO", "UP", "FX", "LI", "UI") and len(fields) > 1:
            names, value = fields[:-1], bound(fields[-1])
            lower, upper = None if kind[0] == "U" else value, None if kind[0] == "L" else value
        else:
            raise InputError(f"{quoted(' '.join([kind, *fields]))} is not a bound. Correct it.")
        if len(names) == 2 and not self._is_first_set(names[0]):
            return
        column = self._known_column(names[-1])
        column.integer |= kind in ("BV", "LI", "UI")
        if lower is not None:
            self.lower[names[-1]] = lower
        if upper is not None:
            self.upper[names[-1]] = upper

    def _known_column(self, name: str) -> ProgramColumn:
        if name not in self.program.columns:
            raise InputError(
                f"the column {quoted(name)} is not in COLUMNS. Correct its name, or list it there."
            )
        return self.program.columns[name]

    def _curvature(self, one: str, other: str, value: float) -> None:
        """An entry of Q in ½ xᵀ Q x. QMATRIX lists both triangles, and the others list one."""
        self._known_column(one), self._known_column(other)
        for key in [(one, other)] if self.section == "QMATRIX" else [(one, other), (other, one)]:
            if self.hessian.setdefault(key, value) != value:
                raise InputError(f"{quoted(one)} × {quoted(other)} has two values. Keep one.")

    def _doubt(self, words: str) -> None:
        if words not in self.program.doubts:
            self.program.doubts.append(words)

    def _finish(self) -> MathProgram:
        program, (sides, ranges) = self.program, self.vectors.values()
        if self.objective and self.objective not in program.rows:
            raise InputError(f"OBJNAME {quoted(self.objective)} is not in ROWS. Correct it.")
        program.cost = program.rows.pop(self.objective, ProgramRow()).terms
        program.constant = -sides.get(self.objective, 0.0)
        program.quadratic = {key: value / 2 for key, value in self.hessian.items()}
        if any((other, one) not in self.hessian for one, other in self.hessian):
            raise InputError("QMATRIX must list both triangles. For one, call the section QUADOBJ.")
        for name, row in program.rows.items():
            row.lower, row.upper = _sides(self.senses[name], sides.get(name, 0.0), ranges.get(name))
        self._set_bounds()
        return program

    def _set_bounds(self) -> None:
        """Two old conventions hold, as they do in CPLEX."""
        negative = [name for name, top in self.upper.items() if top < 0 and name not in self.lower]
        if negative:
            self._doubt(
                f"the upper bound of {listing(negative)} is negative and no lower bound is "
                "stated, so it was taken to be minus infinity, where some solvers keep 0"
            )
        self.lower |= dict.fromkeys(negative, -math.inf)
        for name, column in self.program.columns.items():
            is_binary = column.integer and name not in self.lower and name not in self.upper
            column.lower = self.lower.get(name, 0.0)
            column.upper = self.upper.get(name, 1.0 if is_binary else math.inf)


def _sides(sense: str, side: float, span: float | None) -> tuple[float, float]:
    """A row's bounds. A range reaches away from the right-hand side; for E, by its sign."""
    if sense == "N":
        return -math.inf, math.inf
    if sense == "E":
        return side + min(span or 0.0, 0.0), side + max(span or 0.0, 0.0)
    if span is None:
        return (-math.inf, side) if sense == "L" else (side, math.inf)
    return (side - abs(span), side) if sense == "L" else (side, side + abs(span))
