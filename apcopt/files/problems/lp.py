"""Reads CPLEX's LP format, as CPLEX, Gurobi, HiGHS, GLPK, Pyomo and PuLP write it."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from apcopt.errors import InputError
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

_LETTER = r"[^\s\x00-\x1f+\-−*^<>=≤≥:\[\]]"
_TOKEN = re.compile(
    rf"""(?P<label>{_LETTER}+(?:\[[^\]\s]*\]{_LETTER}*)*)\s*:
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|inf(?:inity)?(?!{_LETTER}))
    |(?P<arrow>->)|(?P<sign>[-+])|(?P<relation><=|=<|>=|=>|[<>=])|(?P<mark>[*^/\[\]])
    |(?P<name>(?![.,]){_LETTER}+(?:\[[^\]\s]*\]{_LETTER}*)*)|(?P<stray>\S)""",
    re.I | re.X,
)
# A word that is followed by a colon, a relation or `free` is a name, though it looks like these.
_SECTION = re.compile(
    r"""\s*(?:(?P<minimize>min(?:imi[sz]e|imum)?)|(?P<maximize>max(?:imi[sz]e|imum)?)
    |(?P<rows>subject\s+to:?|such\s+that:?|s\.t\.|st\.?)|(?P<bounds>bounds?)
    |(?P<integers>gen(?:erals?)?|integers?)|(?P<binaries>bin(?:ary|aries)?)|(?P<end>end)
    |(?P<other>semi-continuous|semis?|sos|lazy\s+constraints|user\s+cuts|general\s+constraints)
    )(?!\S)(?!\s*(?:[:<>=]|free\b|constraints\b))""",
    re.I | re.X,
)


class _Token(NamedTuple):
    kind: str
    text: str
    line: int


def read_lp(text: str) -> MathProgram:
    """The program in the text of an LP file."""
    tokens = list(_tokens(text))
    if not tokens or tokens[0].kind not in ("minimize", "maximize"):
        raise InputError(
            "it does not start with Minimize or Maximize, so it is not in CPLEX's LP format. "
            "Write it in that format, or as MPS."
        )
    if not any(token.kind == "end" for token in tokens):
        raise cut_short("End")
    reader = _LpReader(tokens)
    try:
        return reader.read()
    except InputError as error:
        raise LineError(reader.next.line, str(error)) from None


def _tokens(text: str) -> Iterator[_Token]:
    names: set[str] = set()
    for number, whole in enumerate(text.split("\n"), 1):
        line = whole.partition("\\")[0]
        if start := _SECTION.match(line):
            word, rest = start[0].strip(), line[start.end() :]
            is_heading = word == line.rstrip()
            takes_terms = start.lastgroup in ("minimize", "maximize", "rows")
            starts_sum = not takes_terms and rest.lstrip().startswith(("+", "-"))
            if is_heading or not (word in names or starts_sum):
                yield _Token(str(start.lastgroup), word, number)
                line = rest
        for found in _TOKEN.finditer(line):
            kind = str(found.lastgroup)
            if kind == "name":
                names.add(found[kind])
            yield _Token(found[kind] if kind == "mark" else kind, found[kind], number)


class _LpReader:
    """Recursive descent over the tokens, which hold an End."""

    def __init__(self, tokens: list[_Token]) -> None:
        self.tokens, self.place = tokens, 0
        self.program = MathProgram()
        self.binaries: list[ProgramColumn] = []

    @property
    def next(self) -> _Token:
        return self.tokens[self.place]

    def read(self) -> MathProgram:
        program = self.program
        program.maximize = self.next.kind == "maximize"
        self.place += 1
        self._accept("label")
        program.cost, program.constant = self._sum(in_objective=True)
        entries = {
            "rows": self._row,
            "bounds": self._bound,
            "integers": self._integer,
            "binaries": lambda: self.binaries.append(self._integer()),
        }
        while self.next.kind != "end":
            section = self._expect("+, - or a section such as Subject To", *entries, "other")
            while self.next.kind not in (*entries, "other", "end"):
                if section.kind == "other":  # HiGHS writes these headings with nothing under them
                    raise unsupported(f"a section {quoted(section.text)}")
                entries[section.kind]()
        if any(token.kind in ("relation", *entries) for token in self.tokens[self.place :]):
            raise InputError("the problem goes on after End. Keep one problem, with End last.")
        for column in self.binaries:
            column.lower, column.upper = max(column.lower, 0.0), min(column.upper, 1.0)
        return program

    def _accept(self, *kinds: str) -> _Token | None:
        if self.next.kind not in kinds:
            return None
        self.place += 1
        return self.tokens[self.place - 1]

    def _expect(self, what: str, *kinds: str) -> _Token:
        if token := self._accept(*kinds):
            return token
        raise InputError(f"expected {what}, found {quoted(self.next.text)}. Correct the line.")

    def _sign(self) -> float:
        sign = 1.0
        while token := self._accept("sign"):
            sign *= -1.0 if token.text == "-" else 1.0
        return sign

    def _number(self) -> float:
        return self._sign() * bound(self._expect("a number", "number").text)

    def _variable(self) -> str:
        name = self._expect("a variable", "name").text
        self.program.columns.setdefault(name, ProgramColumn())
        return name

    def _sum(self, in_objective: bool = False) -> tuple[dict[str, float], float]:
        """The linear terms and the constant of an expression."""
        terms: dict[str, float] = {}
        constant, more = 0.0, self.next.kind in ("sign", "number", "name", "[")
        while more:
            factor = self._sign()
            if self._accept("["):
                if not in_objective:
                    raise unsupported("quadratic constraints")
                self._quadratic(factor)
            else:
                if number := self._accept("number"):
                    factor *= coefficient(number.text)
                if number and self.next.kind != "name":
                    constant += factor
                else:
                    name = self._variable()
                    terms[name] = terms.get(name, 0.0) + factor
            more = self.next.kind == "sign"
        return terms, constant

    def _quadratic(self, sign: float) -> None:
        """What follows the bracket in [ 2 x ^ 2 + 4 x * y ] / 2."""
        quadratic = self.program.quadratic
        while not self._accept("]"):
            factor = sign * self._sign()
            if number := self._accept("number"):
                factor *= coefficient(number.text)
            one = other = self._variable()
            if self._expect("^ 2, or * and a variable", "^", "*").kind == "*":
                other = self._variable()
            elif self._number() != 2:
                raise unsupported("a power other than 2")
            quadratic[one, other] = quadratic.get((one, other), 0.0) + factor / 2
            if self.next.kind != "sign":
                self._expect("+, - or ]", "]")
                break
        if not (self._accept("/") and self._number() == 2):
            raise InputError("the objective's quadratic part must end in ] / 2. Write it so.")

    def _limit(self, on_left: bool) -> dict[str, float]:
        """The bounds that a relation and a number state: "3 <=" on the left, or "<= 3"."""
        value = self._number() if on_left else math.nan
        relation = self._expect("+, -, <=, >= or =", "relation").text
        value = value if on_left else self._number()
        if relation == "=":
            return {"lower": value, "upper": value}
        return {"lower" if ("<" in relation) == on_left else "upper": value}

    def _left_limit(self) -> dict[str, float]:
        ahead = self.place + (self.next.kind == "sign")
        if [token.kind for token in self.tokens[ahead : ahead + 2]] != ["number", "relation"]:
            return {}
        return self._limit(on_left=True)

    def _limits(self, left: dict[str, float]) -> dict[str, float]:
        right = {} if left and self.next.kind != "relation" else self._limit(on_left=False)
        if left.keys() & right.keys():
            raise InputError("its two relations point in different ways. Write 1 <= x <= 2.")
        return left | right

    def _row(self) -> None:
        label, rows = self._accept("label"), self.program.rows
        left = self._left_limit()
        terms, constant = self._sum()
        limits = self._limits(left)
        if self.next.kind == "arrow":
            raise unsupported("indicator constraints")
        # Or "x <= 2 y" would be read as x <= 2, with y starting the next constraint.
        on_same_line = self.next.line == self.tokens[self.place - 1].line
        if on_same_line and self.next.kind != "label":
            raise InputError(
                f"{quoted(self.next.text)} follows the right-hand side, which must be one number. "
                "Move the variables to the left."
            )
        name = label.text if label else f"row {len(rows) + 1}"  # no label can hold a space
        name = f"{name} {len(rows) + 1}" if name in rows else name
        rows[name] = ProgramRow(terms, **{side: at - constant for side, at in limits.items()})

    def _bound(self) -> None:
        left = self._left_limit()
        column = self.program.columns[self._variable()]
        if not left and self.next.text.lower() == "free":
            self.place += 1
            limits = {"lower": -math.inf, "upper": math.inf}
        else:
            limits = self._limits(left)
        column.lower = limits.get("lower", column.lower)
        column.upper = limits.get("upper", column.upper)

    def _integer(self) -> ProgramColumn:
        column = self.program.columns[self._variable()]
        column.integer = True
        return column
