"""The audit of some samples: which limits are clamped, and what each and all of them cost."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from apcopt.errors import listing, notice
from apcopt.studies.audit.model import AuditModel
from apcopt.studies.audit.ordering import edit_distances
from apcopt.studies.audit.releases import Releases
from apcopt.studies.target.optimizer import Optima
from apcopt.studies.target.variables import Readings


@dataclass(frozen=True, eq=False)
class Findings:
    """`samples` has a row for each sample, and `clamps` one for each limit clamped in it.

    Both have the columns loss, economic_loss and, for each rank, give_up_1 and so on; in
    `samples` they are those of releasing all tightened limits together.
    """

    samples: pd.DataFrame  # also: objective, edit_distance
    clamps: pd.DataFrame  # also: sample, limit, real, ideal, tightened, binding, price
    errors: dict[int, Exception]  # samples that neither table holds
    solvers: set[str]
    stepping: set[str]  # MVs that max_step held back


def notice_steps(findings: Findings) -> None:
    if findings.stepping:
        notice(
            f"max_step holds {listing(sorted(findings.stepping))} back, so losses are those of one "
            "step, and too small if the controller would go on. Leave max_step out to see "
            "them whole."
        )


class Auditor(AuditModel):
    def examine(self, readings: Readings, base: Optima | None = None) -> Findings:
        """Each call starts cold, so that its findings depend on its own samples alone."""
        optimizer = self.optimizer
        if base is None:
            optimizer.forget()
            base = optimizer.solve(optimizer.parameters(readings))
        releases = Releases(self, readings, base)
        clamped = np.flatnonzero(releases.clamped.any(axis=0)).tolist()
        singles = [releases.alone(limit) for limit in clamped]
        clamps = self._clamp_table(releases, singles)
        samples = self._gain_table(releases.jointly()).assign(objective=base.batch.objective)

        failed = list(releases.errors)
        clamps = clamps[~clamps["sample"].isin(failed)].reset_index(drop=True)
        clamps["price"] = self._prices(releases, clamps)
        samples["edit_distance"] = edit_distances(clamps, len(samples))
        return Findings(
            samples.drop(failed), clamps, releases.errors, optimizer.solvers, optimizer.stepping
        )

    def _gain_table(self, gains: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(gains, columns=[*self.gain_columns, "economic_loss"])

    def _clamp_table(self, releases: Releases, singles: list[np.ndarray]) -> pd.DataFrame:
        limit, sample = releases.clamped.T.nonzero()
        gains = np.concatenate([np.zeros((0, len(self.gain_columns) + 1)), *singles])
        table = self._gain_table(gains).assign(
            sample=sample,
            limit=limit,
            real=releases.readings.limits[sample, limit],
            ideal=self._ideal[limit],
            tightened=releases.tightened[sample, limit],
            binding=self.optimizer.binding(releases.base)[sample, limit],
        )
        return table.assign(
            nonlocal_price=(table.loss / (table.real - table.ideal)).abs().fillna(0)
        )

    def _prices(self, releases: Releases, clamps: pd.DataFrame) -> np.ndarray:
        """Local prices, where an ordering needs them: two or more tightened limits bind."""
        optimizer, base = self.optimizer, releases.base
        sample, limit = clamps["sample"].to_numpy(), clamps.limit.to_numpy()
        ordered = (clamps.binding & clamps.tightened).to_numpy()
        ordered = ordered & (np.bincount(sample, ordered, len(releases.readings))[sample] > 1)
        holding = base.parameters[sample, optimizer.columns[limit]] == clamps.real.to_numpy()
        prices = np.abs(base.batch.duals[sample, optimizer.rows[limit]]) * holding
        # The price lies between the dual and the non-local price, so where they agree it is known.
        steady = ~clamps[self.gain_columns[:-1]].to_numpy().any(axis=1)
        known = steady & np.isclose(prices, clamps.nonlocal_price, rtol=1e-7, atol=0)
        unsure = ordered & holding & ~(known & optimizer.alone[limit])
        for k in np.unique(limit[unsure]):
            rows = np.flatnonzero(unsure & (limit == k))
            prices[rows] = optimizer.prices(base, sample[rows], k)
        return np.where(ordered, prices, np.nan)
