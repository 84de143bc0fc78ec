"""The verdict on the copy."""

import numpy as np
import pandas as pd

from apcopt.controller.optimizer import Optimizer
from apcopt.controller.samples import Samples
from apcopt.errors import listing
from apcopt.studies.audit.fidelity.comparison import Comparison
from apcopt.studies.audit.fidelity.evidence import LEAST_SAMPLES, Evidence
from apcopt.studies.audit.fidelity.gains import wrong_gains
from apcopt.studies.audit.fidelity.result import Fidelity, suspect_table
from apcopt.studies.audit.fidelity.suspects import lacking_costs, unlogged_limits, wrong_costs
from apcopt.studies.audit.model import AuditModel

# Shares of the samples that agree: below the first it differs, and from the second it agrees.
_EXACT, _ROUGH = (0.95, 0.95), (0.5, 0.9)


def check(
    model: AuditModel, samples: Samples, analysed: np.ndarray
) -> tuple[Fidelity, pd.DataFrame]:
    """The verdict; and, with logged targets, the copy's and the log's for each MV over time."""
    optimizer, on = model.optimizer, analysed[samples.on(analysed)]
    evidence = Evidence(samples, on)
    if len(evidence.rows) < LEAST_SAMPLES:
        why = "the history has too few samples of an MV in service"
        why = why if len(on) >= LEAST_SAMPLES else "the controller was on in too few samples"
        return Fidelity(wanted=evidence.wanted, reason=why), pd.DataFrame()
    suspects, comparison = wrong_gains(samples, optimizer.inner, on), evidence.comparison(model)
    if not suspects:  # aligning would hide a wrong gain
        comparison = comparison.aligned(optimizer)
    agrees = comparison.agrees(optimizer)
    share, (differs_below, agrees_from) = float(agrees.mean()), _EXACT if evidence.exact else _ROUGH
    # With exact targets, even a few samples that one figure explains prove a slip.
    doubtful = share < differs_below or (evidence.exact and np.count_nonzero(~agrees) >= 5)
    if evidence.on_targets and doubtful and not suspects:
        suspects = unlogged_limits(optimizer, comparison, agrees)
        suspects += wrong_costs(optimizer, comparison, agrees)
    reason = evidence.flaw(model)
    if suspects or (share < differs_below and not reason):
        verdict, reason = "differs", ""
    else:
        if not reason and (blank := lacking_costs(samples.plant, optimizer, comparison)):
            reason = f"nothing in it says where {listing(blank, 3)} should go. Give each a cost"
        verdict = "agrees" if share >= agrees_from and not reason else "unchecked"
    found = Fidelity(
        verdict,
        "targets" if evidence.on_targets else "positions",
        share,
        suspect_table(suspects[:5]),
        evidence.wanted,
        reason,
        evidence.untested(optimizer),
    )
    times = samples.history.times[evidence.rows]
    return found, _side_by_side(optimizer, comparison, evidence, times)


def _side_by_side(
    optimizer: Optimizer, comparison: Comparison, evidence: Evidence, times: pd.DatetimeIndex
) -> pd.DataFrame:
    if not evidence.on_targets:
        return pd.DataFrame()
    mvs = optimizer.variables.index[: comparison.state.columns.mvs]
    both = {
        "copy": optimizer.positions(optimizer.solve(comparison.state)),
        "logged": evidence.target,
    }
    tables = {key: pd.DataFrame(found[:, : len(mvs)], times, mvs) for key, found in both.items()}
    return pd.concat(tables, axis=1)
