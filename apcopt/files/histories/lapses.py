"""When one measurement is too old to use, though the others go on."""

import numpy as np

from apcopt.files.histories.clock import Trend
from apcopt.files.histories.pauses import AFTER, FAR, Events, is_polled
from apcopt.files.histories.spells import Spells
from apcopt.files.histories.timeline import Timeline


def lapses(trend: Trend, good: Trend, line: Timeline, may_rest: bool, hold: int | None) -> Spells:
    """With `hold`, when the reading is older than that. Without, when a steady tag has stopped.

    An MV `may_rest` for days, and does when it is clamped. Its silence tells only if it used to
    be logged even when it had not moved. `good` are the trend's good readings.
    """
    times = trend.times
    if hold is not None:
        nexts = np.append(times[1:], line.end)[: len(times)]
        old = nexts - times > hold
        old[old] = is_polled(trend, times[old]) if may_rest else True
        return Spells(times[old] + hold, nexts[old])
    events = np.append(times, line.end)
    if np.diff(events).max(initial=0) <= AFTER or np.array_equal(times, line.heard):
        return Spells()
    silences = Events(events, open_end=True).waits_over(AFTER)
    in_time = silences.local & (FAR * silences.usual <= AFTER)
    silences = silences.take(silences.is_long & silences.steady & in_time)
    dead = is_polled(trend, silences.last)
    return silences.take(dead if may_rest else dead | silences.among_noise([good])).spells
