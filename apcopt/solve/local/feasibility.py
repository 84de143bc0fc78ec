"""Whether some of a smooth model's constraints can hold together, as far as Ipopt can tell."""

from dataclasses import replace

import numpy as np

from apcopt.errors import InfeasibleError, SolveError, UnboundedError
from apcopt.solve.compiling.index import Index
from apcopt.solve.local.sample import Sample
from apcopt.solve.local.solver import LocalSolver
from apcopt.solve.nonlinear.tape import SmoothModel
from apcopt.solve.registry import load_chain


def at_fault(
    model: SmoothModel, index: Index, inputs: np.ndarray, members: np.ndarray
) -> np.ndarray | None:
    """`members` if they cannot hold together; None unless that is what the solver finds."""
    rows = members[members < index.constraints]
    outputs = model.tape.outputs.take(np.append(0, 1 + rows))
    outputs = outputs.rescaled(0.0, np.append(0.0, np.ones(len(rows))))  # with no objective
    stage = LocalSolver(replace(model.tape, outputs=outputs), index, load_chain(), None)
    places = np.append(rows, index.constraints + np.arange(index.variables))
    kept = np.isin(places, members)
    lower = np.where(kept, model.lower(inputs)[places], -np.inf)
    upper = np.where(kept, model.upper(inputs)[places], np.inf)
    try:
        stage.solve(Sample(stage.slopes, inputs, (lower, upper), 1, model.start, model.span))
    except (SolveError, UnboundedError) as error:
        return members if isinstance(error, InfeasibleError) else None
    return None
