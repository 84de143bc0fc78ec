"""One controller's part of a round: reads what is new, and has the audit evaluate it.

The last hours are never final. A reading may come late, and whether a silence is an outage shows
only from what follows it. So each round works them out afresh, and replaces them in the store.
"""

import math
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from apcopt.errors import InputError, located, warn
from apcopt.files.histories.history import read_history
from apcopt.files.histories.pauses import LOOK_AHEAD
from apcopt.monitor import intervals
from apcopt.monitor.conditions import MEMORY
from apcopt.monitor.plants import Loaded
from apcopt.monitor.schema import ADVICE
from apcopt.monitor.site import Member
from apcopt.monitor.store import Standing
from apcopt.monitor.times import HOUR, label, on_clock, seconds
from apcopt.plant.history import SHUTDOWN, History
from apcopt.report.words import cell
from apcopt.studies.audit import sums
from apcopt.studies.audit.advice import advised
from apcopt.studies.audit.evaluation import evaluate
from apcopt.studies.audit.facts import Facts
from apcopt.studies.audit.ideals import notice_ideals
from apcopt.studies.audit.model import AuditModel
from apcopt.studies.audit.service import NOISE_BLOCK, NOISE_SAMPLES, Service

FIRST_FILL = pd.Timedelta(days=30)  # of a live source
_LONGEST_OPEN = 7 * 24 * HOUR  # a tag that stays dead must not make each round longer than the last
_OPEN_SAMPLES = 9  # in a sparse history, an outage is judged from eight waits after it
_UNSOLVED, _ABSENT = "no verified solution", "no longer in the history when it was read"


@dataclass(frozen=True, eq=False)
class Update:
    """What a round found for one controller. Nothing of it is stored yet."""

    standing: Standing  # as it will then be
    start: float = math.inf  # the `tables` replace all that is stored from here on
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    facts: Facts | None = None  # of the last samples, unmerged, for the alerts
    in_force: pd.DataFrame | None = None


def update(
    loaded: Loaded,
    member: Member,
    before: Standing,
    now: pd.Timestamp,
    redo: pd.Timestamp | None,
    executor: Executor | None,
) -> Update:
    """Bring one controller up to `now`; with `redo`, from that time on."""
    history = _read(loaded, member, before, now, redo)
    zone = history.times.tz and str(history.times.tz)
    spans, gaps = _spans(history), _gaps(history)
    first, end = min([*spans.time[:1], *gaps.time[:1]]), max([*spans.end[-1:], *gaps.end[-1:]])
    start = _replace_from(loaded, before, first, redo and on_clock(redo, zone) // HOUR * HOUR)
    is_whole = before.first is None or (redo is not None and start <= before.first)
    if not is_whole:
        _check_same_units(before, zone, loaded.plant.currency)
        if redo is None and end <= (before.last or -math.inf):
            warn("Its history now ends before what is stored, so the store is left as it was.")
            return Update(before)
    # The alerts look back over their waiting time, and the advice over an hour.
    context = MEMORY * member.alert.lasting.total_seconds() + HOUR
    since = min(start, (before.judged or start) - context)
    rows = slice(int(spans.end.searchsorted(since, side="right")), len(history))
    with located(loaded.plant.source):
        found = _evaluated(Update(before, start), loaded, history, spans, rows, executor)
    gaps = pd.concat([gaps, found.tables.get("gaps")], ignore_index=True)
    if not is_whole and before.read_to is not None and before.read_to < first:
        start = before.read_to
        gaps.loc[len(gaps)] = {"time": start, "end": first, "cause": _ABSENT}
        gaps["hours"] = gaps.hours.fillna((first - start) / HOUR)
    open_from = _final_until(spans, gaps, end, member)
    if not is_whole:
        open_from = max(open_from, min(start, before.open_from or start) if redo else start)
    standing = replace(
        Standing(before.id, before.name, before.plant, judged=before.judged)
        if is_whole
        else before,
        **loaded.settings,
        zone=zone if is_whole else before.zone,
        first=first if is_whole else before.first,
        read_to=end,
        open_from=max(open_from, first) if is_whole else open_from,
    )
    _note_ends(standing, history, spans, gaps, first, min(open_from, end - context))
    tables = found.tables | {"gaps": _from(gaps, start)}
    return replace(found, standing=standing, start=-math.inf if is_whole else start, tables=tables)


def _read(
    loaded: Loaded, member: Member, before: Standing, now: pd.Timestamp, redo: pd.Timestamp | None
) -> History:
    start, lapsed = member.start, None
    if before.first is None or before.read_from is None:
        start = start or (now - FIRST_FILL if loaded.is_live else None)
    elif redo is None:
        start, lapsed = label(before.read_from, before.zone), before.lapsed
    elif (asked := on_clock(redo, before.zone)) > before.first:
        start = label(max(min(asked, before.read_from) - _LONGEST_OPEN, before.first), before.zone)
    elif start is None or on_clock(start, before.zone) < asked:
        start = redo
    return read_history(
        loaded.plant.histories,
        loaded.plant,
        start=start,
        end=now,
        lapsed=lapsed,
        may_be_empty=before.last is not None,
        **member.reading,
    )


def _spans(history: History) -> pd.DataFrame:
    times = {"time": seconds(history.times), "end": seconds(history.ends)}
    return pd.DataFrame({**times, "hours": history.hours})


def _gaps(history: History) -> pd.DataFrame:
    spells = history.uncovered_spells
    times = {"time": seconds(spells.start), "end": seconds(spells.end)}
    return pd.DataFrame(
        {**times, "cause": spells.cause.to_numpy(), "hours": spells.hours.to_numpy()}
    )


def _from(gaps: pd.DataFrame, start: float) -> pd.DataFrame:
    gaps = gaps[gaps.end > np.maximum(gaps.time, start)]
    times = np.maximum(gaps.time, start)
    return gaps.assign(time=times, hours=gaps.hours * (gaps.end - times) / (gaps.end - gaps.time))


def _replace_from(loaded: Loaded, before: Standing, first: float, redo: float | None) -> float:
    """From when this round's figures count. `first` is the start of what was read."""
    if before.first is None or before.open_from is None:
        return first
    if redo is not None:
        if first > max(redo, before.first):
            warn(
                f"Its history now begins at {cell(label(first, before.zone))}, so what is stored "
                "for the time before that was not worked out again."
            )
        if redo < (before.as_of or math.inf):
            return max(redo, first)
    if loaded.fingerprint != before.fingerprint:  # the past keeps the figures that it had
        return max(before.open_from, before.as_of or first, first)
    if first > before.open_from:  # an export of the last hours alone knows less than the store
        return max(first, before.last or first)
    return before.open_from


def _check_same_units(before: Standing, zone: str | None, currency: str) -> None:
    if (zone is None) != (before.zone is None):
        change = "its times have no zone any more" if zone is None else "its times now have a zone"
    elif before.currency and currency != before.currency:
        change = f"its currency is no longer {before.currency}"
    else:
        return
    raise InputError(
        f"{change}, so they cannot be joined to what is stored. Work it all out again, with "
        f"--redo {label(before.first, before.zone) - pd.Timedelta(days=1):%Y-%m-%d}, or give the "
        "controller another 'name:' in the site file, to start afresh."
    )


def _evaluated(
    found: Update,
    loaded: Loaded,
    history: History,
    spans: pd.DataFrame,
    rows: slice,
    executor: Executor | None,
) -> Update:
    """With the audit's findings for these rows."""
    if rows.start == rows.stop:
        return found
    case = loaded.case.following(history)
    model, samples = AuditModel(case.plant, case.optimizer), case.samples(history)
    notice_ideals(case, model, {}, history)
    samples.notice_start()
    model.refuse_unbounded(samples.state(slice(0, None, max(1, len(history) // 3))))
    facts, _, errors = evaluate(case, model, history, rows, executor)
    if facts.samples.empty:
        raise next(iter(errors.values()))
    analysed = np.setdiff1d(np.arange(rows.start, rows.stop), list(errors))
    in_force = advised(model, samples, facts, sums.episodes(facts), analysed)
    variables = case.optimizer.variables
    service = Service(samples, variables)
    tables = intervals.merged(facts, found.start) | {
        "service": intervals.hourly_service(
            service, variables.kind, spans[rows], rows, found.start
        ),
        "limits": facts.limits.drop(columns="label"),
        "advice": in_force[["name", "side", *ADVICE]].assign(place=range(1, len(in_force) + 1)),
    }
    if errors:
        tables["gaps"] = spans.iloc[list(errors)].assign(cause=_UNSOLVED)
    return replace(found, tables=tables, facts=facts, in_force=in_force)


def _final_until(spans: pd.DataFrame, gaps: pd.DataFrame, end: float, member: Member) -> float:
    """The hour up to which no later reading is waited for.

    A gap that has only just ended stays open as a whole, as a collector that is back sends its
    present readings first, and then those that it had kept.
    """
    wait = LOOK_AHEAD + member.late + (member.reading["hold"] or pd.Timedelta(0))
    final = min([end - wait.total_seconds(), *spans.time[-_OPEN_SAMPLES:][:1]])
    recent = gaps.time[(gaps.end > final) & (gaps.cause != SHUTDOWN)] - HOUR
    return min([final, *recent.clip(lower=final - _LONGEST_OPEN)]) // HOUR * HOUR


def _note_ends(
    standing: Standing,
    history: History,
    spans: pd.DataFrame,
    gaps: pd.DataFrame,
    first: float,
    needed: float,
) -> None:
    """Note how recent the data are, and where to read from to evaluate from `needed` on."""
    if len(spans):
        standing.last = spans.time.iloc[-1]
    standing.as_of = max(
        [*spans.end[-1:], *gaps.end[gaps.cause == SHUTDOWN]], default=standing.as_of
    )
    # Whether a variable is at its limit is judged by its noise before that block of the clock.
    block = min(needed, standing.last or needed) // NOISE_BLOCK * NOISE_BLOCK
    row = spans.time.searchsorted(block) - NOISE_SAMPLES - 1
    earliest = max(first, needed - _LONGEST_OPEN)
    standing.read_from = max(spans.time.iloc[row], earliest) if row >= 0 else earliest
    standing.lapsed = history.lapsed_at(label(standing.read_from, standing.zone))
