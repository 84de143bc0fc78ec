"""Reads a Pyomo expression as a polynomial in the Vars, whose coefficients depend on Params."""

from collections.abc import Callable, Generator
from functools import cache, reduce
from typing import Any

import numpy as np
from pyomo.core import expr, value

from apcopt.errors import InputError
from apcopt.solve.compiling.affine import Inputs, Terms, times

Key = int | tuple[int, int] | None  # one variable, a product of two, or none
Polynomial = dict[Key, Terms]
Reading = Generator[Any, Polynomial, Polynomial]  # it yields the parts that it needs read

_NUMBER, _LEAF, _SUM, _PRODUCT, _NEGATION, _OTHER = range(6)
_FUNCTIONS: list[tuple[type, Callable[..., Any]]] = [
    (expr.PowExpression, np.power),
    (expr.numeric_expr.MaxExpression, np.maximum),
    (expr.numeric_expr.MinExpression, np.minimum),
    (expr.EqualityExpression, np.equal),
]


class NotCompilable(Exception):
    """The model is no LP, convex QP or MILP, so it takes the nonlinear route."""


def is_constant(node: Any) -> bool:
    """True of a number, an immutable Param, and a unit, whose value is 1."""
    kind = _kind(node.__class__)
    return kind == _NUMBER or (kind == _LEAF and node.is_constant())


@cache
def _kind(kind: type) -> int:
    # These questions are answered by the class alone.
    if not hasattr(kind, "is_expression_type"):
        return _NUMBER
    for base, found in (
        (expr.SumExpression, _SUM),
        (expr.ProductExpression, _PRODUCT),
        (expr.NegationExpression, _NEGATION),
        (expr.ExpressionBase, _OTHER),
    ):
        if issubclass(kind, base):
            return found
    if hasattr(kind, "expr"):  # a named expression
        return _OTHER
    return _LEAF if hasattr(kind, "parent_component") else _NUMBER


class Reader:
    """`position` numbers a Var or Param: first come `variables`, then `parameters`.

    Each named expression is read once, and nothing recurses, however deep the nesting.
    """

    def __init__(self, position: Callable[[Any], int], variables: int, parameters: int) -> None:
        self._position, self._variables = position, variables
        self.inputs = Inputs(parameters)
        self.named: dict[int, tuple[Any, Polynomial]] = {}

    def terms(self, node: Any) -> Terms:
        """Of an expression with no free Var."""
        if node.__class__ in (float, int):
            return {None: float(node)}
        form = self.polynomial(node)
        if len(form) > 1:
            raise InputError(f"'{node}' has a free Var where a number is needed. Fix that Var.")
        return form[None]

    def polynomial(self, node: Any) -> Polynomial:
        readings, found = [self._sum(node)], None
        while True:
            try:
                readings.append(self._sum(readings[-1].send(found)))  # type: ignore[arg-type]
                found = None
            except StopIteration as done:
                readings.pop()
                found = done.value
                if not readings:
                    return done.value

    def _sum(self, root: Any) -> Reading:
        """Most of a large model is sums of numbers times Vars, so this loop is kept flat."""
        constant: Terms = {}
        form: Polynomial = {None: constant}
        todo, first = [(root, 1.0)], self._variables
        while todo:
            node, factor = todo.pop()
            kind = _kind(node.__class__)
            if kind == _LEAF and not node.is_constant():
                place = self._position(node)
                if place >= first:
                    constant[place - first] = constant.get(place - first, 0.0) + factor
                elif place in form:
                    form[place][None] = form[place].get(None, 0.0) + factor
                else:
                    form[place] = {None: factor}
            elif kind <= _LEAF:
                constant[None] = constant.get(None, 0.0) + factor * _number(node)
            elif kind == _SUM:
                todo += [(part, factor) for part in reversed(node.args)]
            elif kind == _NEGATION:
                todo.append((node.args[0], -factor))
            elif kind == _PRODUCT and node.args[0].__class__ in (float, int):
                todo.append((node.args[1], factor * node.args[0]))
            else:
                _accumulate(form, (yield from self._other(node)), factor)
        return form

    def _other(self, node: Any) -> Reading:
        if node.is_named_expression_type():
            if id(node) not in self.named:
                if node.expr is None:
                    raise InputError(f"the Expression '{node.name}' is empty. Give it a value.")
                self.named[id(node)] = node, (yield node.expr)
            return self.named[id(node)][1]
        parts = []
        for argument in node.args:
            parts.append((yield argument))
        if isinstance(node, expr.ProductExpression):
            return self._product(*parts)
        if isinstance(node, expr.DivisionExpression) and len(parts[1]) == 1:
            return {k: self.inputs.quotient(top, parts[1][None]) for k, top in parts[0].items()}
        if isinstance(node, expr.Expr_ifExpression) and len(parts[0]) == 1:
            return {
                k: self.inputs.derive(np.where, parts[0][None], *(p.get(k, {}) for p in parts[1:]))
                for k in parts[1] | parts[2]
            }
        if all(len(part) == 1 for part in parts):
            return {None: self._function(node, [part[None] for part in parts])}
        if isinstance(node, expr.PowExpression):
            for power in range(3):
                if parts[1] == {None: {None: power}}:
                    return reduce(self._product, parts[:1] * power or [{None: {None: 1.0}}])
        raise NotCompilable

    def _product(self, left: Polynomial, right: Polynomial) -> Polynomial:
        form: Polynomial = {None: {}}
        for i, first in left.items():
            for j, second in right.items():
                if first and second:
                    terms = self.inputs.product(first, second)
                    _add_to(form.setdefault(_joined(i, j), {}), terms, 1.0)
        return form

    def _function(self, node: Any, arguments: list[Terms]) -> Terms:
        derive = self.inputs.derive
        if isinstance(node, expr.UnaryFunctionExpression):
            return derive(getattr(np, node.getname()), *arguments)
        if isinstance(node, expr.InequalityExpression | expr.RangedExpression):
            strict = np.atleast_1d(node.strict)
            tests = [
                derive(np.less if strict[k] else np.less_equal, *arguments[k : k + 2])
                for k in range(len(arguments) - 1)
            ]
            return reduce(self.inputs.product, tests)
        for kind, function in _FUNCTIONS:
            if isinstance(node, kind):
                return reduce(lambda left, right: derive(function, left, right), arguments)
        raise InputError(f"cannot evaluate '{node}'. Work it out first, and give it as a Param.")


def _number(node: Any) -> float:
    try:
        return float(node if node.__class__ in (float, int) else value(node))
    except (TypeError, ValueError):
        raise InputError(f"expected a number or a Pyomo expression, found {node!r}.") from None


def _joined(i: Key, j: Key) -> Key:
    if i is None or j is None:
        return j if i is None else i
    if isinstance(i, tuple) or isinstance(j, tuple):
        raise NotCompilable
    return (i, j) if i <= j else (j, i)


def _accumulate(form: Polynomial, more: Polynomial, factor: float) -> None:
    for key, terms in more.items():
        if key in form:
            _add_to(form[key], terms, factor)
        else:
            form[key] = times(terms, factor)


def _add_to(total: Terms, terms: Terms, factor: float) -> None:
    for column, coefficient in terms.items():
        total[column] = total.get(column, 0.0) + coefficient * factor
