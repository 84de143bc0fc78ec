"""The engineer's rules: the `conditioning:` section of a plant file, checked and resolved."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from apcopt.errors import InputError, listing, suggest
from apcopt.plant.fields import Fields, Number, validate
from apcopt.studies.condition import scan

KINDS = ("lock", "ratio", "balance", "collinear", "apart", "zero", "ignore")


@dataclass(frozen=True, eq=False)
class Rule:
    """One rule, by row and column numbers. It has either `cells` (single gains) or `pairs`."""

    kind: str
    label: str  # how messages name it
    cells: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), dtype=np.intp))
    pairs: np.ndarray = field(default_factory=scan.NO_PAIRS.copy)
    weights: np.ndarray = field(default_factory=lambda: np.zeros(0))
    total: float = 0.0

    def of(self, matrix: np.ndarray) -> np.ndarray:
        """The entries of a matrix at this rule's cells."""
        return matrix[self.cells[:, 0], self.cells[:, 1]]


class _Gains(Fields):
    """One gain, or with a name left out a whole row or column."""

    cv: str | None = None
    mv: str | None = None


class _Gain(Fields):
    cv: str
    mv: str


class _Term(Fields):
    cv: str
    mv: str | None = None
    weight: Number = 1.0


class _Ratio(Fields):
    gains: list[Any]


class _Balance(Fields):
    gains: list[Any]
    total: Number | None = None


class _Pairs(Fields):
    cvs: list[str] | None = None
    mvs: list[str] | None = None


def read_rules(section: object, gains: pd.DataFrame) -> tuple[Rule, ...]:
    """Rules as written, {kind: [fields, ...]}, checked against the gains that they name."""
    if not isinstance(section, Mapping):
        raise InputError(f"conditioning: expected lists of rules under {listing(KINDS, 7)}.")
    rules: list[Rule] = []
    for kind, entries in section.items():
        if kind not in KINDS:
            raise InputError(f"conditioning: unknown rule '{kind}'. {suggest(kind, KINDS)}")
        entries = entries if isinstance(entries, list | tuple) else [entries] if entries else []
        for count, fields in enumerate(entries, start=1):
            rules += _RuleReader(kind, count, gains).read(fields)
    _check_against_each_other(rules, gains.to_numpy())
    return tuple(rules)


class _RuleReader:
    """Reads one entry of the section."""

    def __init__(self, kind: str, count: int, gains: pd.DataFrame) -> None:
        self.kind, self.name, self.owner = kind, f"{kind} {count}", f"conditioning: {kind} {count}"
        self.cvs, self.mvs, self.gains = list(gains.index), list(gains.columns), gains.to_numpy()

    def read(self, fields: object) -> list[Rule]:
        """The rules that the entry states: one, or a balance for each column."""
        if self.kind == "balance":
            return list(self._balances(validate(_Balance, fields, self.owner)))
        if self.kind == "ratio":
            return [self._ratio(validate(_Ratio, fields, self.owner))]
        if self.kind == "lock":
            return [self._lock(validate(_Gains, fields, self.owner))]
        if self.kind == "zero":
            gain = validate(_Gain, fields, self.owner)
            return [self._rule(f"{gain.cv} / {gain.mv}", cells=self._cells([gain]))]
        return [self._pairs(validate(_Pairs, fields, self.owner))]

    def _lock(self, gains: _Gains) -> Rule:
        if gains.cv is None and gains.mv is None:
            raise self._error("it names no gain. Give a cv, an mv, or both.")
        rows = self._places(None if gains.cv is None else [gains.cv], self.cvs, "CV")
        columns = self._places(None if gains.mv is None else [gains.mv], self.mvs, "MV or DV")
        cells = np.array([(row, column) for row in rows for column in columns])
        return self._rule(f"{gains.cv or 'every CV'} / {gains.mv or 'every MV'}", cells=cells)

    def _ratio(self, ratio: _Ratio) -> Rule:
        gains = [validate(_Gain, gain, self.owner) for gain in ratio.gains]
        if len(gains) < 2:
            raise self._error("a ratio needs two gains or more. List them under gains.")
        rule = self._rule(
            " : ".join(f"{gain.cv} / {gain.mv}" for gain in gains), cells=self._cells(gains)
        )
        if not rule.of(self.gains).all():
            raise self._error("one of its gains is zero, and zeros never change. Leave it out.")
        return rule

    def _balances(self, balance: _Balance) -> Iterator[Rule]:
        terms = [validate(_Term, term, self.owner) for term in balance.gains]
        if len({term.mv is None for term in terms}) != 1:
            raise self._error(
                "list its gains, each with an mv; or none with one, to keep it in every column."
            )
        weights = np.array([term.weight for term in terms])
        for column in self.mvs if terms[0].mv is None else [""]:
            gains = [_Gain(cv=term.cv, mv=term.mv or column) for term in terms]
            cells = self._cells(gains)
            now = float(weights @ self.gains[cells[:, 0], cells[:, 1]])
            words = listing(dict.fromkeys(gain.cv for gain in gains))
            words += " / " + listing(dict.fromkeys(gain.mv for gain in gains))
            total = now if balance.total is None else balance.total
            yield self._rule(words, cells=cells, weights=weights, total=total)

    def _pairs(self, named: _Pairs) -> Rule:
        sizes = [len(set(names)) for names in (named.cvs, named.mvs) if names is not None]
        if min(sizes, default=0) < 2:
            raise self._error("a pair needs two CVs and two MVs, as in {cvs: [A, B], mvs: [X, Y]}.")
        rows = list(combinations(self._places(named.cvs, self.cvs, "CV"), 2))
        columns = list(combinations(self._places(named.mvs, self.mvs, "MV or DV"), 2))
        pairs = np.array([r + c for r in rows for c in columns], dtype=np.intp).reshape(-1, 4)
        pairs = pairs[scan.corners(self.gains, pairs).all(axis=0)]
        if self.kind == "collinear" and not len(pairs):
            raise self._error("it has a zero gain, and zeros never change. Remove the rule.")
        if self.kind == "collinear" and not scan.can_be_collinear(self.gains, pairs).all():
            raise self._error(
                "only a change of sign could make it collinear, and signs never change. "
                "Check the names, or remove the rule."
            )
        words = f"{listing(named.cvs or ['every CV'])} / {listing(named.mvs or ['every MV'])}"
        return self._rule(words, pairs=pairs)

    def _cells(self, gains: Sequence[_Gain]) -> np.ndarray:
        cells = [
            (
                *self._places([gain.cv], self.cvs, "CV"),
                *self._places([gain.mv], self.mvs, "MV or DV"),
            )
            for gain in gains
        ]
        if len(set(cells)) < len(cells):
            raise self._error("it lists one gain twice. Keep one.")
        return np.array(cells)

    def _places(self, names: Sequence[str] | None, known: list[str], kind: str) -> list[int]:
        for name in names or ():
            if name not in known:
                raise self._error(f"'{name}' is no {kind} of this plant. {suggest(name, known)}")
        return sorted({known.index(name) for name in names or known})

    def _rule(self, words: str, **parts: Any) -> Rule:
        return Rule(self.kind, f"{self.name} ({words})", **parts)

    def _error(self, words: str) -> InputError:
        return InputError(f"{self.owner}: {words}")


def _check_against_each_other(rules: Sequence[Rule], gains: np.ndarray) -> None:
    """Contradictions that show without a solver."""
    for one in rules:
        if one.kind not in ("zero", "collinear", "apart"):
            continue
        for other in rules:
            if other.kind != one.kind and _contradict(one, other, gains):
                raise conflict([one, other])


def _contradict(one: Rule, other: Rule, gains: np.ndarray) -> bool:
    if one.kind != "zero":
        return bool(len(other.pairs) and scan.among(one.pairs, other.pairs).any())
    if other.kind in ("lock", "ratio"):
        return bool(one.of(gains).any() and (other.cells == one.cells).all(axis=1).any())
    return other.kind == "collinear" and bool(one.of(scan.cells(gains.shape, other.pairs)).any())


def conflict(rules: Sequence[Rule], circumstances: str = "", fix: str = "") -> InputError:
    """The error for rules that cannot hold together."""
    labels = "; ".join(rule.label for rule in rules)
    cause = "these rules are in conflict" if len(rules) > 1 else "this rule cannot be met"
    remedy = "Remove one of them" if len(rules) > 1 else "Remove it"
    return InputError(f"conditioning: {cause}{circumstances}: {labels}. {remedy}{fix}.")
