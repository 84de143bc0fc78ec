"""apcopt design"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import apcopt
from apcopt.cli.history_options import Dates, Decimal, Encoding, End, Start
from apcopt.cli.options import Case, Json, Out, Solver, SolversFile
from apcopt.cli.output import progress_bar, run

if TYPE_CHECKING:
    from apcopt.studies.result import Result


def _option(name: str, metavar: str, help: str) -> typer.models.OptionInfo:
    return typer.Option(name, metavar=metavar, help=help)


_PART = "of the square part; by default all that are active."

Design = Annotated[str, _option("--design", "icmin|km|prbs|d-optimal", "How to shape the moves.")]
Cvs = Annotated[list[str] | None, _option("--cvs", "A,B", f"The CVs {_PART}")]
Mvs = Annotated[list[str] | None, _option("--mvs", "X,Y", f"The MVs {_PART}")]
Length = Annotated[
    int | None,
    _option("--length", "N", "Samples in the schedule; by default enough in simulation."),
]
Hold = Annotated[float, _option("--hold", "MINUTES", "How long a sample lasts: time to settle.")]
Fit = Annotated[bool, typer.Option("--fit", help="Scale the test down until it crosses no limit.")]
Guarantee = Annotated[
    bool, typer.Option("--guarantee", help="Require that --length guarantees a safe model.")
]
Confidence = Annotated[float, _option("--confidence", "P", "Of the guarantee.")]
Budget = Annotated[
    float | None, _option("--budget", "VARIANCE", "One total bound, in place of each max_variance.")
]
CvShare = Annotated[
    float, _option("--cv-share", "X", "The weight of the CVs in the budget; the MVs have 1 - X.")
]
Data = Annotated[
    Path | None,
    _option("--data", "FILE", "The test so far: schedule.csv with readings added, or a history."),
]
Every = Annotated[
    str | None,
    _option("--every", "PERIOD", "Use the last sample of each such hold of the data, as in 1h."),
]
TrueGains = Annotated[
    str | None, _option("--true", "CASE", "Check the model, and simulate the loop, on these gains.")
]
Runs = Annotated[int, _option("--runs", "N", "Simulated tests behind each probability.")]
Seed = Annotated[int, _option("--seed", "N", "For the schedule and the simulations.")]


def command(
    case: Case,
    design: Design = "icmin",
    cvs: Cvs = None,
    mvs: Mvs = None,
    length: Length = None,
    hold: Hold = 60.0,
    fit: Fit = False,
    guarantee: Guarantee = False,
    confidence: Confidence = 0.95,
    budget: Budget = None,
    cv_share: CvShare = 0.5,
    data: Data = None,
    start: Start = None,
    end: End = None,
    every: Every = None,
    dates: Dates = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    true: TrueGains = None,
    runs: Runs = 1000,
    seed: Seed = 0,
    as_json: Json = False,
    out: Out = None,
    solver: Solver = None,
    solvers_file: SolversFile = None,
) -> None:
    """Which plant test gives a model that is safe to close the loop on?

    Safe means integral controllable. --out writes the MV setpoints to schedule.csv.
    """

    def study() -> "Result":
        from apcopt.files.cases import load_plant

        plant = load_plant(case, bare_gains=budget is not None)
        with progress_bar("Designing") as progress:
            return apcopt.design(
                plant,
                design=design,
                cvs=cvs,
                mvs=mvs,
                length=length,
                hold=hold,
                fit=fit,
                guarantee=guarantee,
                confidence=confidence,
                budget=budget,
                cv_share=cv_share,
                data=data,
                true=true,
                runs=runs,
                seed=seed,
                progress=progress,
                solver=solver,
                start=start,
                end=end,
                every=every,
                dates=dates,
                decimal=decimal,
                encoding=encoding,
            )

    run(study, as_json, out)
