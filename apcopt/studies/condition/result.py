"""What `condition` returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from apcopt.plant.plant import Plant
from apcopt.report.result import Result
from apcopt.studies.condition.matrix import Matrix


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ConditionResult(Result):
    """Matrices have the user's rows, columns and units. Lists of pairs have the worst first."""

    kind = "condition"
    heading = "Gain conditioning"
    package = __package__

    method: str
    rga: float  # the threshold
    condition: float | None  # the threshold on the condition number, if there is one
    plant: Plant  # with the repaired gains, for the next study

    pairs: pd.DataFrame  # near-collinear: mvs, cvs, rga, condition, and what became of each
    pairs_after: pd.DataFrame  # from a fresh scan of the repaired gains
    collinear_pairs: pd.DataFrame  # collinear before or after
    ignored: pd.DataFrame  # pairs that the user left out, and that offend before or after

    gains: pd.DataFrame  # repaired
    original: pd.DataFrame
    scaled: pd.DataFrame  # the original, by typical-move scaling
    offending: pd.DataFrame  # how many of `pairs` each gain is in
    multipliers: pd.DataFrame  # new / old
    changes: pd.DataFrame  # cv, mv, old, new, multiplier: each gain that changed, most first
    max_change: float  # this and the total leave out gains that a rule set to zero
    total_change: float  # Σ |Δ ln|g||
    change_limit: float  # 1 / (2 rga − 1)
    rules: tuple[str, ...]  # the user's, all checked on the repaired gains

    rounds: int | None  # of binning
    status: str | None  # of `minimal`: "optimal", "time limit", or "feasible" with balances
    gap: float | None  # no repair has a total change that is smaller by more than this share

    matrix: Matrix
    matrix_after: Matrix
    triples: pd.DataFrame | None  # the worst 3×3s, if they were asked for
    triples_after: pd.DataFrame | None
    triple_count: int | None
    triple_count_after: int | None
    jumps: pd.DataFrame | None  # of the targets, if the plant has limits and costs
    targets: pd.DataFrame | None  # of the MVs, before and after; likewise

    @property
    def collinear(self) -> int:
        return int(self.collinear_pairs.before.sum())

    @property
    def collinear_after(self) -> int:
        return int(self.collinear_pairs.after.sum())

    @property
    def separated(self) -> pd.DataFrame:
        """The pairs that were collinear and are no longer."""
        pairs = self.collinear_pairs
        return pairs.loc[~pairs.after, ["mvs", "cvs", "rga_after"]].reset_index(drop=True)

    def content(self) -> Mapping[str, Any]:
        return {
            **self._fields("method rga condition pairs pairs_after collinear collinear_after"),
            "gains": self.gains.to_dict("index"),
            "multipliers": self.multipliers.to_dict("index"),
            **self._fields("max_change total_change change_limit changes rounds status gap rules"),
            **self._fields("collinear_pairs separated ignored jumps targets"),
            "matrix": self.matrix.content(),
            "matrix_after": self.matrix_after.content(),
            **self._fields("triples triples_after triple_count triple_count_after"),
        }

    def _fields(self, names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names.split()}

    def tables(self) -> dict[str, pd.DataFrame]:
        before, after = self.matrix, self.matrix_after
        tables = {
            "gains": _with_names(self.gains),
            "multipliers": _with_names(self.multipliers),
            "changes": self.changes,
            "pairs": _flat(self.pairs, 2),
            "pairs_after": _flat(self.pairs_after, 2),
            "collinear": _flat(self.collinear_pairs, 2),
            "ignored": _flat(self.ignored, 2),
            "rga": _with_names(before.rga),
            "rga_after": _with_names(after.rga),
            "singular_values": pd.DataFrame(
                {
                    "scaled": before.singular_values,
                    "scaled_after": after.singular_values,
                    "unscaled": before.unscaled_singular_values,
                    "unscaled_after": after.unscaled_singular_values,
                }
            ),
        }
        for name, triples in self._fields("triples triples_after").items():
            if triples is not None:
                tables[name] = _flat(triples, 3)
        return tables if self.jumps is None else tables | self._fields("jumps targets")


def _with_names(matrix: pd.DataFrame) -> pd.DataFrame:
    return matrix.reset_index(names="cv", allow_duplicates=True)


def _flat(table: pd.DataFrame, size: int) -> pd.DataFrame:
    """A column for each name: mv1, mv2, cv1, cv2."""
    names = {
        f"{kind}{place + 1}": [names[place] for names in table[f"{kind}s"]]
        for kind in ("mv", "cv")
        for place in range(size)
    }
    return pd.concat([pd.DataFrame(names), table.drop(columns=["mvs", "cvs"])], axis=1)
