"""The Pyomo model of a problem file."""

import math

import pyomo.core as pyo
from pyomo.core.expr import LinearExpression

from apcopt.files.problems.program import MathProgram


def program_model(program: MathProgram) -> pyo.ConcreteModel:
    """The Var `x` and the Constraint `row` are indexed by the file's names."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(list(program.columns))
    x = dict(model.x.items())
    for name, column in program.columns.items():
        x[name].domain = pyo.Integers if column.integer else pyo.Reals
        x[name].bounds = column.lower, column.upper

    def linear(terms: dict[str, float]) -> LinearExpression:
        terms = terms or {next(iter(x)): 0.0}  # an empty row can still be infeasible
        return LinearExpression(
            linear_coefs=list(terms.values()), linear_vars=[x[name] for name in terms]
        )

    model.row = pyo.Constraint(list(program.rows))
    for name, row in program.rows.items():
        lower, upper = (side if math.isfinite(side) else None for side in (row.lower, row.upper))
        if lower is not None or upper is not None:
            body = linear(row.terms)
            model.row[name] = body == lower if lower == upper else (lower, body, upper)

    quadratic = pyo.quicksum(entry * x[i] * x[j] for (i, j), entry in program.quadratic.items())
    model.objective = pyo.Objective(
        expr=program.constant + linear(program.cost) + quadratic,
        sense=pyo.maximize if program.maximize else pyo.minimize,
    )
    return model
