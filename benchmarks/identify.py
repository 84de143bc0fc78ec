"""The accuracy, honesty and time of `identify`, beside SIPPY and plain least squares.

    python -m benchmarks.identify [--seeds 30] [--parts accuracy,hard,large,guarantee]
    python -m benchmarks.identify --plant PLANT --data FILE [--dates mdy]

The first form uses the synthetic tests of step_tests.py. The second compares the methods on a
test of your own. Times are CPU seconds. SIPPY (sippy_unipi) is left out if it is not installed.
"""

import argparse
import contextlib
import importlib.util
import io
import time
import warnings

import numpy as np
import pandas as pd
from scipy import signal

import apcopt
from benchmarks.step_tests import step_test

HARD = {
    "a tenth of the noise and drift": {"noise": 0.01, "drift": 0.05},
    "four times the drift": {"drift": 2.0},
    "slow: lags of 40 to 200 min": {"lags": (40, 200)},
}


def ours(plant, data):
    result = apcopt.identify(plant, data)
    return result.gains.to_numpy(), result.standard_errors.to_numpy()


def arrays(plant, data):
    """Inputs and outputs with the bad slices bridged, as the peers take no gaps."""
    table = data.drop(columns="time").mask(lambda x: x == -9999).interpolate(limit_direction="both")
    return table[plant.gains.columns].to_numpy(), table[plant.gains.index].to_numpy()


def least_squares(plant, data, horizon=180, width=5):
    """A finite impulse response on differences of 5-minute means: the usual guard against drift."""
    u, y = (
        np.diff(x[: len(x) // width * width].reshape(-1, width, x.shape[1]).mean(axis=1), axis=0)
        for x in arrays(plant, data)
    )
    lags = horizon // width
    past = np.lib.stride_tricks.sliding_window_view(u, lags, axis=0).reshape(len(u) - lags + 1, -1)
    y, inverse = y[lags - 1 :], np.linalg.inv(past.T @ past)
    weights, sums = inverse @ past.T @ y, np.kron(np.eye(u.shape[1]), np.ones(lags))
    noise = np.square(y - past @ weights).sum(axis=0) / (len(past) - past.shape[1])
    return (sums @ weights).T, np.sqrt(np.outer(noise, np.diag(sums @ inverse @ sums.T)))


def sippy(method):
    def fit(plant, data, width=5):
        """On the same 5-minute means, so that its horizons span the responses."""
        from sippy_unipi import system_identification

        u, y = (
            x[: len(x) // width * width].reshape(-1, width, x.shape[1]).mean(axis=1)
            for x in arrays(plant, data)
        )
        u, y, (m, n) = (u - u.mean(axis=0)).T, (y - y.mean(axis=0)).T, plant.gains.shape
        with contextlib.redirect_stdout(io.StringIO()):
            if method == "ARX":
                orders = [[4] * m, [[24] * n] * m, [[0] * n] * m]
                found = system_identification(np.diff(y), np.diff(u), "ARX", ARX_orders=orders)
                gains = np.array(found.G.dcgain()).real
            else:
                found = system_identification(y, u, method, SS_fixed_order=6 * m, SS_f=20, SS_p=20)
                gains = found.D + found.C @ np.linalg.solve(np.eye(len(found.A)) - found.A, found.B)
        return gains, np.full(gains.shape, np.nan)

    return fit


def methods():
    found = {"apcopt": ours, "least squares": least_squares}
    if importlib.util.find_spec("sippy_unipi"):
        importlib.import_module("sippy_unipi")  # not to be timed
        found |= {f"SIPPY {name}": sippy(name) for name in ("ARX", "N4SID")}
    return found


def compare(title, seeds, fits, **options):
    rows, by_shape = [], None
    tests = [step_test(seed, **options) for seed in seeds]
    true = np.array([test.gains for test in tests])
    for name, fit in fits.items():
        start = time.process_time()
        gains, errors = np.array([fit(test.plant, test.data) for test in tests]).swapaxes(0, 1)
        seconds, missed = (time.process_time() - start) / len(tests), np.abs(gains - true)
        shares, within = missed[true != 0] / np.abs(true[true != 0]), missed < 2 * errors
        covered = np.nan if np.isnan(errors).all() else within.mean()
        rows.append([name, np.median(shares), np.quantile(shares, 0.9), covered, seconds])
        if name == "apcopt":
            shapes = np.where(true == 0, "no gain", np.array([test.shapes for test in tests]))
            by_shape = pd.Series(within.ravel()).groupby(shapes.ravel()).mean()
    headings = ["method", "median error", "90th percentile", "within 2 errors", "seconds"]
    table = pd.DataFrame(rows, columns=headings)
    table["time / fastest"] = table.seconds / table.seconds.min()
    print(f"\n{title}: {true.size} gains\n{table.round(3).to_string(index=False)}")
    print("apcopt within 2 errors, by shape:", by_shape.round(2).to_dict(), flush=True)


def guarantees(seeds):
    """Wood and Berry's column, read once an hour for 15 hours, with one pair of growing lag."""
    true = pd.DataFrame([[12.8, -18.9], [6.6, -19.4]], ["top", "bottom"], ["R", "S"])
    mvs, cvs = (
        {name: {"typical_move": 0.1} for name in true},
        {name: {"noise_variance": 0.01} for name in true.index},
    )
    plant = apcopt.Plant(true, mvs, cvs)
    schedule = apcopt.design(plant, length=15, runs=1).schedule
    print(f"\nGuarantees in {len(seeds)} tests of 15 holds")
    for lag in 1, 120, 360, 600, 1500:
        kept, moves, given, false = np.exp(-60 / lag), schedule[["R", "S"]], 0, 0
        for seed in seeds:
            y = moves @ true.T + 0.1 * np.random.default_rng(seed).normal(size=moves.shape)
            y["top"] += 12.8 * (signal.lfilter([1 - kept], [1, -kept], moves.R) - moves.R)
            found = apcopt.design(plant, data=schedule.join(y), length=15, runs=1).estimate
            given += found.guaranteed
            false += found.guaranteed and not apcopt.integral_controllability(found.gains, true)
        print(f"lag {lag} min: {given} given, {false} false", flush=True)


def own_test(plant, file, dates):
    start = time.process_time()
    result = apcopt.identify(plant, file, dates=dates)
    print(f"apcopt, {time.process_time() - start:.1f} s\n{result.gains.round(3)}")
    print(f"its standard errors\n{result.standard_errors.round(3)}")
    history = apcopt.read_history(file, plant, with_dvs=True, on_bad="drop", dates=dates)
    data = pd.DataFrame({"time": history.times})
    for name in (*plant.gains.columns, *plant.gains.index):
        values = pd.Series(history.columns[name, "value"])
        usual = values.rolling(21, center=True, min_periods=1).median()
        spike = (values - usual).abs() > np.ptp(usual)
        data[name] = values.mask(spike | (history.columns.get((name, "dropped"), 0) > 0))
    for name, fit in list(methods().items())[1:]:
        gains, errors = fit(plant, data)
        apart = (result.gains - gains).abs() / np.hypot(
            result.standard_errors, np.nan_to_num(errors)
        )
        print(f"\n{name}\n{pd.DataFrame(gains, *plant.gains.axes).round(3)}")
        print(f"furthest from apcopt: {apart.max(axis=None):.1f} standard errors")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--parts", default="accuracy,hard,large,guarantee")
    for name in "--plant", "--data", "--dates":
        parser.add_argument(name)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.data:
        own_test(apcopt.load(options.plant), options.data, options.dates)
        return
    parts, seeds, fits = options.parts.split(","), range(1, options.seeds + 1), methods()
    plain = {name: fits[name] for name in ("apcopt", "least squares")}
    if "accuracy" in parts:
        compare("3 x 4, 5,000 minutes", seeds, fits, zeros=0.15)
    for title, changes in HARD.items() if "hard" in parts else ():
        compare(title, seeds[: len(seeds) // 3], plain, zeros=0.15, **changes)
    if "large" in parts:
        compare("30 x 15, two weeks", seeds[:1], plain, cvs=30, inputs=15, minutes=20160, zeros=0.5)
    if "guarantee" in parts:
        guarantees(seeds)


if __name__ == "__main__":
    main()
