"""Compare the installed solvers on the audit's QP, for time and memory, at three sizes.

    python -m benchmarks.solvers [--out DIR] [--repeat 3] [--time-limit 10]

Vargan, Puk, Ľubušík and Fikar ("Steady-State Optimality Analysis of MPC Controllers") compare
CPLEX, CVXOPT, Gurobi, MOSEK, OSQP and Xpress on one controller, whose data are not public. This
makes that comparison on the synthetic reference workload, and adds HiGHS, Clarabel and Ipopt. Each
solver solves the steady-state QP from cold, and then at three samples of a day's history.

It prints a Markdown table. Its last column is the ratio to the fastest verified solver of that size
in the same run.
"""

import argparse
import tempfile
from pathlib import Path

import pandas as pd

import apcopt
from apcopt.report.words import number
from benchmarks import workload

SIZES = ((19, 10), (100, 40), (300, 100))  # CVs and MVs; the first is that of the paper
SAMPLES = 3


def plants(folder: Path) -> dict[str, apcopt.Plant]:
    """The reference workload at each size, with a history thinned to SAMPLES rows."""
    found = {}
    for cvs, mvs in SIZES:
        path = workload.write(folder / str(cvs), cvs, mvs, samples=1440, kind="qp")
        history = path.with_name("history.csv")
        header, *rows = history.read_text(encoding="utf-8").splitlines()
        history.write_text("\n".join([header, *rows[:: len(rows) // SAMPLES]]), encoding="utf-8")
        found[f"{cvs} × {mvs}"] = apcopt.load(path).replace(synthetic=True)
    return found


def table(result: apcopt.BenchResult) -> str:
    """A row for each size and solver that gave an answer, and a line for each that did not."""
    lines = [
        "| Size | Solver | Verified | From cold, ms (least to most) | Re-solve, ms | Net MB "
        "| Price error | Cold ÷ fastest |",
        "|---|---|---|---|---|---|---|---|",
    ]
    notes = []
    asked = result.problems.set_index("name")["resolves"] + 1
    for name, runs in result.runs[result.runs["status"] != "missing"].groupby("name", sort=False):
        fastest = runs.loc[runs["status"] == "verified", "first_seconds"].min()
        for run in runs.itertuples():
            if run.status != "verified":
                notes.append(f"- {name}, {run.solver}: {run.status}; {run.reason}")
            if pd.isna(run.first_seconds):
                continue
            cold, low, high, again = (
                number(1000 * seconds, digits=2)
                for seconds in (
                    run.first_seconds,
                    run.first_low,
                    run.first_high,
                    run.resolve_seconds,
                )
            )
            price = "" if pd.isna(run.price_error) else f"{run.price_error:.0e}"
            price = "0" if run.price_error == 0 else price
            ratio = f"{run.first_seconds / fastest:.1f}" if run.status == "verified" else ""
            lines.append(
                f"| {name} | {run.solver} | {run.verified} of {asked[name]} "
                f"| {cold} ({low} to {high}) | {again} | {run.net_megabytes:.1f} "
                f"| {price} | {ratio} |"
            )
    missing = result.runs.loc[result.runs["status"] == "missing", "solver"].unique()
    notes.append(f"- Not installed: {', '.join(missing) or 'none'}")
    return "\n".join([*lines, "", *notes])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, help="also write the tables and the page here")
    parser.add_argument("--repeat", type=int, default=3)
    parser.add_argument("--time-limit", type=float, default=10.0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        result = apcopt.bench(plants(Path(folder)), **vars(options))
    print(table(result))
    print("\n" + ", ".join(f"{key} {fact}" for key, fact in result.machine.items()))


if __name__ == "__main__":
    main()
