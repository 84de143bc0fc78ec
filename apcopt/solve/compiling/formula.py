"""A Pyomo expression as NumPy calls, to evaluate it for many samples at once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from pyomo.core import expr
from pyomo.environ import value

from apcopt.errors import InputError

_FUNCTIONS: list[tuple[type, Callable[..., Any]]] = [
    (expr.SumExpression, np.add),
    (expr.ProductExpression, np.multiply),
    (expr.DivisionExpression, np.divide),
    (expr.PowExpression, np.power),
    (expr.NegationExpression, np.negative),
    (expr.numeric_expr.MaxExpression, np.maximum),
    (expr.numeric_expr.MinExpression, np.minimum),
    (expr.Expr_ifExpression, np.where),
    (expr.EqualityExpression, np.equal),
]


@dataclass(frozen=True)
class Formula:
    """A tree that holds no Pyomo object. A leaf is a number, or a column of the values."""

    function: Callable[..., Any] | None = None
    arguments: tuple["Formula", ...] = ()
    column: int | None = None
    constant: float = 0.0

    def __call__(self, values: np.ndarray) -> Any:
        if self.function is None:
            return self.constant if self.column is None else values[..., self.column]
        arguments = (argument(values) for argument in self.arguments)
        if getattr(self.function, "nin", None) == 2:
            return reduce(self.function, arguments)
        return self.function(*arguments)

    def reads(self, column: int) -> bool:
        return self.column == column or any(part.reads(column) for part in self.arguments)


def is_constant(node: Any) -> bool:
    return not hasattr(node, "is_expression_type") or (
        not node.is_expression_type() and node.is_constant()
    )


def formula(node: Any, column_of: Callable[[Any], int]) -> Formula:
    if is_constant(node):
        return Formula(constant=float(value(node)))
    if node.is_named_expression_type():
        return formula(node.expr, column_of)
    if not node.is_expression_type():
        return Formula(column=column_of(node))
    arguments = tuple(formula(argument, column_of) for argument in node.args)
    return Formula(_function(node), arguments) if arguments else Formula()


def _function(node: Any) -> Callable[..., Any]:
    if isinstance(node, expr.InequalityExpression):
        return np.less if node.strict else np.less_equal
    if isinstance(node, expr.UnaryFunctionExpression):
        return getattr(np, node.getname())
    for kind, function in _FUNCTIONS:
        if isinstance(node, kind):
            return function
    raise InputError(f"cannot evaluate '{node}'. Work it out first, and give it as a Param.")
