"""What `condition` returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from apcopt.files.controllers import mdl
from apcopt.plant.plant import Plant
from apcopt.report.result import Result
from apcopt.studies.condition.matrix import Matrix


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ConditionResult(Result):
    """Near-collinear pairs of gains, the repaired matrix, and what the repair did besides.

    Read `reversed` before you load `gains` or `multipliers` into a controller. Matrices have the
    user's rows, columns and units. Lists of pairs have the worst first.
    """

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
    reversed: pd.DataFrame  # mvs, cvs, rga, rga_after: the determinant changed its sign
    ignored: pd.DataFrame  # pairs that the user left out, and that offend before or after

    gains: pd.DataFrame  # repaired; like `original`, with every multiplier applied
    original: pd.DataFrame
    scaled: pd.DataFrame  # the original, by typical-move scaling
    offending: pd.DataFrame  # how many of `pairs` each gain is in
    multipliers: pd.DataFrame  # repaired / stated gain: they replace any that the plant has
    had_multipliers: bool
    mdl: Path | None  # the model file that the gains came from
    changes: pd.DataFrame  # cv, mv, old, new, multiplier: each gain that changed, most first
    max_change: float  # this and the total leave out gains that a rule set to zero
    total_change: float  # Σ |Δ ln|g||
    change_limit: float  # 1 / (2 rga − 1)
    rules: tuple[str, ...]  # the user's, all checked on the repaired gains

    rounds: int | None  # of binning
    status: str | None  # "optimal", "time limit", "feasible" with balances, or "partial"
    gap: float | None  # no repair has a total change that is smaller by more than this share
    edits: tuple[str, ...] = ()  # the components of the user's model that were edited
    own_objective: bool = False  # the user's objective was minimised, and `gap` is of that

    matrix: Matrix
    matrix_after: Matrix
    # The least real part of an eigenvalue of original · repaired⁻¹, over the MVs of that part.
    # None unless those are square, and NaN if the repaired gains are singular.
    least_eigenvalue: float | None
    triples: pd.DataFrame | None  # the worst 3×3s, if they were asked for
    triples_after: pd.DataFrame | None
    triple_count: int | None
    triple_count_after: int | None
    jumps: pd.DataFrame | None  # of the targets, if the plant has limits and costs
    targets: pd.DataFrame | None  # of the MVs, before and after; likewise

    @property
    def integral_controllable(self) -> bool | None:
        """Whether a controller with the repaired gains can be stable on the original ones.

        None unless the CVs and MVs, or those chosen, are square and the repair is regular.
        """
        least = self.least_eigenvalue
        return None if least is None or math.isnan(least) else least > 0

    @property
    def collinear(self) -> int:
        """The number of collinear pairs before the repair."""
        return int(self.collinear_pairs.before.sum())

    @property
    def collinear_after(self) -> int:
        """The number of collinear pairs after it."""
        return int(self.collinear_pairs.after.sum())

    @property
    def separated(self) -> pd.DataFrame:
        """The pairs that were collinear and are no longer."""
        pairs = self.collinear_pairs
        return pairs.loc[~pairs.after, ["mvs", "cvs", "rga_after"]].reset_index(drop=True)

    def content(self) -> Mapping[str, Any]:
        return {
            **self._fields("method rga condition pairs pairs_after collinear collinear_after"),
            **self._fields("reversed integral_controllable least_eigenvalue"),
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
            "reversed": _flat(self.reversed, 2),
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

    def extra_files(self) -> dict[str, bytes]:
        """model.mdl, where the gains came from such a file. Its gains are `gains`."""
        return {"model.mdl": mdl.scaled_mdl(self.mdl, self.multipliers)} if self.mdl else {}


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
