"""What a repair must achieve, and the check of whether a matrix achieves it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from apcopt.errors import InputError
from apcopt.plant.plant import Plant
from apcopt.studies.condition import scan
from apcopt.studies.condition.rules import Rule, read_rules

_LARGEST_THRESHOLD = 1e6  # beyond it, the band of near-collinearity drowns in rounding


@dataclass(frozen=True, eq=False)
class Repair:
    """A method's matrix. Binning also tells its rounds, and `minimal` the rest."""

    gains: np.ndarray
    rounds: int | None = None
    status: str | None = None
    gap: float | None = None
    solvers: tuple[str, ...] = ()
    edits: tuple[str, ...] = ()  # the components of the model that the user edited
    own_objective: bool = False  # one of them is the objective, which `gap` is then of


@dataclass(frozen=True, eq=False)
class Task:
    """The gains to repair, the RGA threshold and the rules, by row and column numbers."""

    cvs: list[str]
    mvs: list[str]  # every column, so DVs too
    given: np.ndarray  # the user's gains
    typical_moves: np.ndarray
    skipped: np.ndarray  # a pair with both columns marked here is left out
    rga: float
    rules: tuple[Rule, ...]

    @classmethod
    def of(cls, plant: Plant, rga: float, skip_dv_pairs: bool = False) -> "Task":
        """The task that a plant and the study's options state."""
        if not 1 < rga <= _LARGEST_THRESHOLD:
            raise InputError(
                f"the RGA threshold is {rga:g}. Give one above 1 and up to a million; 12 is usual."
            )
        gains = plant.gains_as_given
        moves = {**plant.mvs.typical_move, **plant.dvs.typical_move}
        return cls(
            list(gains.index),
            list(gains.columns),
            gains.to_numpy(),
            np.array([moves[name] for name in gains.columns]),
            gains.columns.isin(plant.dvs.index) & skip_dv_pairs,
            float(rga),
            read_rules(plant.conditioning, gains),
        )

    @cached_property
    def gains(self) -> np.ndarray:
        """Where a repair starts: the user's gains, less those that a rule sets to zero."""
        return np.where(self.marked("zero"), 0.0, self.given)

    @property
    def separation(self) -> float:
        """δ: the least |c| of a pair that is not collinear."""
        return scan.separation(self.rga)

    @property
    def change_limit(self) -> float:
        """The largest relative change that binning can make, and that any method may."""
        return 1 / (2 * self.rga - 1)

    def having(self, *kinds: str) -> list[Rule]:
        """The rules of these kinds."""
        return [rule for rule in self.rules if rule.kind in kinds]

    def marked(self, *kinds: str) -> np.ndarray:
        """The single gains that rules of these kinds name."""
        marks = np.zeros(self.given.shape, dtype=bool)
        for rule in self.having(*kinds):
            marks[rule.cells[:, 0], rule.cells[:, 1]] = True
        return marks

    def named(self, *kinds: str) -> np.ndarray:
        """The pairs that rules of these kinds name."""
        return np.concatenate([scan.NO_PAIRS, *(rule.pairs for rule in self.having(*kinds))])

    def counted(self, pairs: np.ndarray) -> np.ndarray:
        """The pairs without those that the user leaves out."""
        skipped = self.skipped[pairs[:, 2:]].all(axis=1)
        return pairs[~skipped & ~scan.among(pairs, self.named("ignore"))]

    def scan(self, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The near-collinear and the collinear pairs that count."""
        near, collinear = scan.scan(gains, self.rga)
        return self.counted(near), self.counted(collinear)

    def scaled(self, gains: np.ndarray) -> np.ndarray:
        """The gains with typical-move scaling."""
        return scan.scale(gains, self.typical_moves)

    def frame(self, matrix: np.ndarray) -> pd.DataFrame:
        """A matrix with the names of its CVs and MVs."""
        return pd.DataFrame(matrix, self.cvs, self.mvs)

    def describe(self, pair: np.ndarray) -> str:
        """A pair's CVs and MVs, for a message."""
        return (
            f"{self.cvs[pair[0]]}, {self.cvs[pair[1]]} / {self.mvs[pair[2]]}, {self.mvs[pair[3]]}"
        )

    @cached_property
    def reversible(self) -> np.ndarray:
        """The pairs that changes within the bound could reverse, those left out among them."""
        pairs = scan.within(self.gains, 2 * self.separation)
        return pairs[scan.side(self.gains, pairs) != 0]

    def reversed(self, gains: np.ndarray) -> np.ndarray:
        """The pairs whose determinant has the other sign in `gains`."""
        return self.reversible[scan.is_reversed(self.gains, gains, self.reversible)]

    def guarded(self) -> "Task":
        """With the two rules that `minimal` adds to the user's."""
        collinear = self.scan(self.gains)[1]
        collinear = collinear[~scan.among(collinear, self.named("apart"))]
        added = (
            Rule("side", "no pair is reversed", pairs=self.reversible),
            Rule("keep", "collinear pairs stay collinear", pairs=collinear),
        )
        return replace(self, rules=(*self.rules, *(rule for rule in added if len(rule.pairs))))

    def ignoring(self, pairs: np.ndarray) -> "Task":
        """With these pairs allowed to stay near-collinear."""
        return replace(self, rules=(*self.rules, Rule("ignore", "pairs left", pairs=pairs)))

    def without_polish(self, gains: np.ndarray) -> np.ndarray:
        """Undo the changes that only make exact what was right to seven digits already."""
        inexact = self.counted(scan.scan(self.gains, self.rga, scan.EXACT)[0])
        rounded = inexact[~scan.among(inexact, self.scan(self.gains)[0])]
        if not len(rounded):
            return gains
        plain = np.where(np.abs(self.changes(gains)) <= scan.ROUNDING / 2, self.gains, gains)
        saved = np.char.mod("%.7g", plain).astype(float)
        return plain if self.is_met_by(plain) and not len(self.scan(saved)[0]) else gains

    def multipliers(self, gains: np.ndarray) -> np.ndarray:
        """New gain / old gain; 1 where the old one is zero."""
        return np.divide(gains, self.given, out=np.ones(gains.shape), where=self.given != 0) + 0.0

    def changes(self, gains: np.ndarray) -> np.ndarray:
        """x = Δ ln|g|; 0 for a gain that is, or was set to, zero."""
        return np.log(self.multipliers(gains), out=np.zeros(gains.shape), where=self.gains != 0)

    def total_change(self, gains: np.ndarray) -> float:
        """Σ|x|, which `minimal` minimises."""
        return float(np.abs(self.changes(gains)).sum())

    def broken(self, gains: np.ndarray) -> list[Rule]:
        """The rules that a matrix breaks."""
        return [rule for rule in self.rules if not self._holds(rule, gains)]

    def is_met_by(self, gains: np.ndarray) -> bool:
        """The whole guarantee, from a fresh scan: no method's own word is taken for it."""
        return bool(
            np.array_equal(np.sign(gains), np.sign(self.gains))
            and np.abs(np.expm1(self.changes(gains))).max() <= self.change_limit + scan.OF_A_VERTEX
            and not self.broken(gains)
            and not len(self.scan(gains)[0])
        )

    def _holds(self, rule: Rule, gains: np.ndarray) -> bool:
        if rule.kind == "lock":
            return np.array_equal(rule.of(gains), rule.of(self.given))
        if rule.kind == "ratio":
            return bool(np.ptp(rule.of(gains) / rule.of(self.given)) <= 10 * scan.OF_A_VERTEX)
        if rule.kind == "balance":
            terms = rule.weights * rule.of(gains)
            return bool(abs(terms.sum() - rule.total) <= scan.OF_A_SUM * np.abs(terms).sum())
        if rule.kind in ("collinear", "keep"):
            return bool(scan.is_collinear(gains, rule.pairs).all())
        if rule.kind == "side":
            return not scan.is_reversed(self.gains, gains, rule.pairs).any()
        if rule.kind == "apart":
            return bool(scan.is_apart(gains, rule.pairs, self.rga).all())
        return rule.kind == "ignore" or not rule.of(gains).any()
