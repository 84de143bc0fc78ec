"""When an alert opens and when it clears.

Both are decided sample by sample, on the history's own time. So they do not depend on when the
rounds fall, and time with no usable sample neither opens nor clears anything.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from apcopt.monitor.site import Threshold
from apcopt.monitor.times import HOUR, seconds
from apcopt.studies.audit.facts import Facts
from apcopt.studies.audit.sums import rates_by_cause

Subject = tuple[str, str, str]  # kind, name and side; blank where there is none
DATA: Subject = ("data", "", "")
OFF: Subject = ("off", "", "")
TOGETHER: Subject = ("clamp", "", "")  # clamps that cost little alone, and much together

DAY = 24 * HOUR
_CLEARS_AT = 0.5  # of the threshold: a deadband, so that a loss near it does not chatter
_MOSTLY = 0.5  # the share of the waiting time for which the loss must have been above it
_LEAST_QUIET = 0.25  # hours; one good sample is no sign that a clamp has gone for good
_ROUNDING = 1e-9  # hours


@dataclass
class Condition:
    """A row of `conditions`: something that has been alerted."""

    is_open: bool = False
    quiet: float = 0.0  # hours for which it has been back to normal, while still open
    repeats: int = 0  # how often it has come back within a day of clearing
    cleared: float | None = None

    def open(self, time: float) -> None:
        """Note that an alert goes out at this time."""
        is_repeat = self.cleared is not None and time - self.cleared < DAY
        self.is_open, self.quiet, self.repeats = True, 0.0, self.repeats + 1 if is_repeat else 0

    def clears(self, time: float, needed: float) -> bool:
        """Close it, if it has been quiet for the `needed` hours, or for a day."""
        if self.quiet >= min(needed, DAY / HOUR) - _ROUNDING:
            self.is_open, self.cleared = False, time
        return not self.is_open


@dataclass(frozen=True, eq=False)
class LossRates:
    """The money per hour that one subject costs, in the samples that can show it."""

    time: np.ndarray
    end: np.ndarray
    hours: np.ndarray
    rate: np.ndarray
    setting: np.ndarray  # of a clamp, or 1 for any other subject; NaN while it is not there
    accepted: np.ndarray


@dataclass(frozen=True)
class Event:
    """An alert opens at the end of a sample, or clears."""

    opens: bool
    sample: int
    rate: float = 0.0  # the mean over the waiting time


def loss_rates(facts: Facts, above: float, known: list[Subject]) -> dict[Subject, LossRates]:
    """Of all that costs more than `above` in some sample, and of the `known` subjects."""
    samples, count = facts.samples, len(facts.samples)
    on, clamps = samples.on.to_numpy(), facts.clamps[facts.clamps.tightened]
    times = seconds(samples.time), seconds(samples.end), samples.hours.to_numpy()

    def rates(subject: Subject, rows: np.ndarray, *columns: np.ndarray | float) -> LossRates:
        full = np.zeros(count), np.full(count, np.nan), np.zeros(count, dtype=bool)
        for column, values in zip(full, columns, strict=False):
            column[rows] = values
        # While the controller is off, no clamp and no MV costs anything, gone or not.
        return LossRates(
            *(column[slice(None) if subject == OFF else on] for column in (*times, *full))
        )

    off = np.flatnonzero(~on)
    found = {OFF: rates(OFF, off, rates_by_cause(facts, "economic_loss").off.to_numpy()[off], 1.0)}
    for limit, own in clamps.groupby("limit"):
        subject = ("clamp", facts.limits.name[limit], facts.limits.side[limit])
        money = own.economic_loss.where(~own.accepted, 0.0)
        found[subject] = rates(subject, own["sample"], money, own.real, own.accepted)
    for name, own in facts.mvs.groupby("name"):
        money = own.groupby("sample").economic_loss.sum()
        found["mv", name, ""] = rates(("mv", name, ""), money.index, money, 1.0)
    told = clamps["sample"][clamps.accepted | (clamps.economic_loss > above)]
    alone = np.bincount(clamps["sample"], clamps.economic_loss.clip(lower=0), count)
    rest = np.setdiff1d(np.flatnonzero(samples.tightened), told)
    found[TOGETHER] = rates(TOGETHER, rest, (samples.economic_loss.to_numpy() - alone)[rest], 1.0)
    absent = {subject: rates(subject, off[:0]) for subject in known if subject not in found}
    return absent | {s: own for s, own in found.items() if s in known or (own.rate > above).any()}


def events(
    condition: Condition, own: LossRates, threshold: Threshold, after: float
) -> Iterator[Event]:
    """Take the condition through the samples that start after this time.

    Each time that an alert comes back within a day, it takes twice as long to clear. So a limit
    that flickers ends as one open alert, whatever its rhythm.
    """
    lasting = threshold.lasting.total_seconds() / HOUR
    due, means = _due(own, threshold.above, lasting)
    for k in np.flatnonzero(own.time > after).tolist():
        if not condition.is_open:
            if due[k]:
                condition.open(own.end[k])
                yield Event(True, k, means[k])
        elif own.accepted[k]:  # someone has seen to it, and it has not cleared
            condition.is_open = False
        elif own.rate[k] > _CLEARS_AT * threshold.above:
            condition.quiet = 0.0
        else:
            condition.quiet += own.hours[k]
            if condition.clears(own.end[k], max(lasting, _LEAST_QUIET) * 2**condition.repeats):
                yield Event(False, k)


def _due(own: LossRates, above: float, lasting: float) -> tuple[np.ndarray, np.ndarray]:
    """For each sample: is an alert due at its end? And the mean loss over the waiting time.

    The loss must be above the threshold at both ends of that time, for most of it, and on
    average. To ask that of every sample would let one noisy reading put an alert off for ever.
    """
    is_above, clock = own.rate > above, np.append(0.0, own.hours.cumsum())
    if not lasting:
        return is_above, own.rate
    begins = clock[1:] - lasting

    def mean(values: np.ndarray) -> np.ndarray:
        total = np.append(0.0, (values * own.hours).cumsum())
        return (total[1:] - np.interp(begins, clock, total)) / lasting

    was_above = np.append(False, is_above)[clock.searchsorted(begins + _ROUNDING, side="right")]
    means = mean(own.rate)
    return is_above & was_above & (means > above) & (mean(is_above) >= _MOSTLY - _ROUNDING), means
