"""apcopt.identify"""

from typing import Any, Unpack

import numpy as np
import pandas as pd

from apcopt.controller.estimation.steptest.reading import read_test
from apcopt.controller.estimation.steptest.responses import SIGNIFICANT, Responses, fit_responses
from apcopt.controller.estimation.steptest.signals import signals_of
from apcopt.errors import InputError, listing, located, require, warn
from apcopt.files.histories.history import HistoryOptions, Source, read_history
from apcopt.plant.history import History
from apcopt.plant.plant import Plant
from apcopt.report.result import with_notices
from apcopt.solve.parallel import Progress
from apcopt.studies.identify.model import with_gains, with_responses
from apcopt.studies.identify.result import IdentifyResult


@with_notices
def identify(
    plant: Plant,
    data: Source | None = None,
    *,
    history: Source | None = None,
    progress: Progress | None = None,
    solver: str | None = None,
    **options: Unpack[HistoryOptions],
) -> IdentifyResult:
    """Fit the step response of every CV to every MV and DV, and give the plant with that model.

    `data` is a plant test, as anything that `read_history` takes, and is read with `options`
    (start, end, dates, ...). It may also be a schedule from `design` with readings added. The
    steps need not be regular, nor settle. The plant gives the names, tags, ramps and transforms;
    its gains are only compared with, so placeholders will do.

    With no `data`, the gains are learnt from the limit moves in `history`, which by default is the
    plant's own. The stated gains are then the prior, and the dynamics stay as stated.

    Gains are in transformed units, and a ramp's are slopes per minute. A gain that the data cannot
    give is NaN in `gains`, and stays as stated in `plant`.
    """
    require(plant, Plant)
    if data is not None and history is not None:
        raise InputError(
            "--data and --history exclude each other. Give a plant test as --data, or else a "
            "history of the running controller as --history."
        )
    if data is None:
        return _from_limit_moves(plant, history, solver, options)
    # A bad reading of one CV says nothing against the others.
    reading: HistoryOptions = {**options}
    if not isinstance(data, History):
        reading["on_bad"] = options.get("on_bad") or "drop"
    samples, read_after = read_test(data, plant, reading)
    with located(samples.source or "data"):
        signals = signals_of(samples, plant, read_after)
        responses = fit_responses(signals, progress=progress)
    absent = [n for n in (*plant.gains.columns, *plant.cvs.index) if n not in signals.names]
    unknown = {**responses.unknown, **dict.fromkeys(absent, "is missing or mostly bad")}
    _warn_of(plant, responses, unknown)
    gains, errors = _like_gains(plant, responses.gains, responses.standard_errors)
    return IdentifyResult(
        **plant.origin(*samples.sources),
        method="test",
        stated=plant,
        plant=with_responses(with_gains(plant, gains, errors), responses, signals.ramps),
        gains=gains,
        standard_errors=errors,
        fit=_fit(plant, {name: fit.explained for name, fit in responses.fits.items()}),
        unknown=unknown,
        samples=responses.samples,
        hours=responses.duration / 60,
        responses=responses,
        start=samples.times[0] - pd.Timedelta(minutes=samples.minutes[0]),
    )


def _warn_of(plant: Plant, responses: Responses, unknown: dict[str, str]) -> None:
    if unknown:
        exact = "" if plant.gain_errors is not None else ", with no gain_error"
        names = listing((f"{name} ({why})" for name, why in unknown.items()), len(unknown))
        warn(f"The data give no gains for {names}. Those stay as stated in the new plant{exact}.")
    gains = responses.gains.dropna(how="all")
    clear = (gains.abs() > SIGNIFICANT * responses.standard_errors.loc[gains.index]).any(axis=1)
    if not clear.all():
        warn(
            f"No gain of {listing(gains.index[~clear])} is clearly different from zero. Test with "
            "larger moves, or give `ramp: true` to a CV that integrates."
        )
    if late := responses.unfinished():
        warn(
            f"The response of {listing((f'{cv} to {name}' for cv, name in late), 4)} is still "
            "moving after a third of the test, so its gain is extrapolated. Test for longer, or "
            "give `ramp: true` to a CV that integrates."
        )


def _from_limit_moves(
    plant: Plant, source: Source | None, solver: str | None, options: HistoryOptions
) -> IdentifyResult:
    from apcopt.controller.estimation.limit_moves import gains_from_limit_moves

    if source is None and not plant.histories:
        raise InputError(
            "there is nothing to identify from. Give a plant test as --data, or a history with "
            "limit moves as --history."
        )
    history = read_history(list(plant.histories) if source is None else source, plant, **options)
    learnt = gains_from_limit_moves(plant, history, solver=solver)
    if not learnt.tested.any(axis=None):
        warn(f"The limit moves give no gain, so the plant stays as stated. {learnt.reason}".strip())
    # They are learnt on the plant in which every transform rises; a plant file's may fall.
    signs = pd.Series({name: curve.sign for name, curve in plant.transforms.items()}, dtype=float)
    rows, columns = (signs.reindex(axis, fill_value=1.0) for axis in learnt.gains.axes)
    tested = (learnt.gains * np.outer(rows, columns), learnt.standard_errors)
    gains, errors = _like_gains(plant, *(table.where(learnt.tested) for table in tested))
    untold = gains.columns[gains.isna().all()]
    return IdentifyResult(
        **plant.origin(*history.sources),
        method="limit moves",
        stated=plant,
        plant=with_gains(plant, gains, errors, learnt.gain_error),
        gains=gains,
        standard_errors=errors,
        fit=_fit(plant, learnt.explained()),
        unknown=dict.fromkeys(untold, "was not tested by the limit moves"),
        samples=len(history),
        hours=float(history.hours.sum()),
        experiments=learnt.experiments,
    )


def _like_gains(plant: Plant, *tables: pd.DataFrame) -> list[pd.DataFrame]:
    return [table.reindex_like(plant.gains) for table in tables]


def _fit(plant: Plant, explained: Any) -> pd.DataFrame:
    shares = pd.Series(explained, dtype=float).reindex(plant.cvs.index)
    return pd.DataFrame({"name": list(shares.index), "explained": shares.to_numpy()})
