"""Reads a Pyomo model's expressions onto a tape."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
from pyomo.core import expr
from pyomo.core.base.var import VarData
from scipy import sparse

from apcopt.errors import InputError, listing, located
from apcopt.solve.compiling.affine import Affine, Terms, add, times
from apcopt.solve.compiling.layout import Layout, Ranked, bounded
from apcopt.solve.compiling.polynomial import is_constant
from apcopt.solve.nonlinear.tape import SmoothModel, Tape, TapeStep

_SMOOTH = {"exp", "log", "log10", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh"}
_SMOOTH |= {"asin", "acos", "atan", "asinh", "acosh", "atanh", "abs"}
_MOST_DEPTHS = 4


def read_model(layout: Layout, objectives: Sequence[Ranked]) -> SmoothModel:
    """Compile a model as a nonlinear program."""
    walker = _Walker(layout)
    with located("the objective"):
        goals = [walker.terms(expression) for expression, _ in objectives]
    rows, bounds = [], []
    for constraint in layout.constraints:
        low, body, high = bounded(constraint)
        bounds.append((low, high))
        try:
            rows.append(walker.terms(body))
        except InputError as error:
            raise InputError(f"{constraint.name}: {error}") from None
    reader, ordered_sets = walker.reader, tuple(map(layout.ordered_set, layout.ordered_sets))
    lower = [reader.terms(-math.inf if low is None else low) for low, _ in bounds]
    upper = [reader.terms(math.inf if high is None else high) for _, high in bounds]
    below, above, integer = layout.bounds(reader)
    if integer.any() and not layout.discrete:
        names = listing(layout.variables[k].name for k in np.flatnonzero(integer))
        raise InputError(
            f"the model is nonlinear and has integers ({names}), which Ipopt cannot solve. Name "
            "a solver that can, such as solver='scip', or fix them, or relax them: "
            "pyo.TransformationFactory('core.relax_integer_vars').apply_to(model)"
        )
    return SmoothModel(
        derived=tuple(reader.inputs.derived),
        parameters=len(layout.parameters),
        tape=walker.tape([goals[-1], *rows, *goals[:-1]]),
        lower=reader.inputs.affine([*lower, *below]),
        upper=reader.inputs.affine([*upper, *above]),
        sense=objectives[-1][1],
        before=tuple(sense for _, sense in objectives[:-1]),
        start=layout.variable_values(),
        span=layout.given_spans(),
        integer=integer,
        ordered_sets=ordered_sets,
    )


class _Walker(expr.StreamBasedExpressionVisitor):
    """Turns an expression into an affine combination of values.

    Until the tape is made, the results of operations have the keys -1, -2, ...
    """

    def __init__(self, layout: Layout) -> None:
        super().__init__()
        self._layout, self._variables = layout, len(layout.variables)
        self.reader = layout.reader()
        self._operations: list[tuple[str, tuple[Terms, ...]]] = []
        self._sides: dict[int, list[Terms]] = {}  # of each comparison
        self._depths: dict[int | None, int] = {}
        self._seen: dict[
            int, tuple[Any, Terms]
        ] = {}  # holds the node, so that its id stays its own

    def terms(self, node: Any) -> Terms:
        descend, found = self.beforeChild(None, node, 0)
        return self.walk_expression(node) if descend else found

    def beforeChild(self, parent: Any, node: Any, place: int) -> tuple[bool, Any]:
        if is_constant(node):
            return False, self.reader.terms(node)
        if id(node) in self._seen:
            return False, self._seen[id(node)][1]
        if not node.is_expression_type():
            return False, {self._layout.position(node): 1.0}
        if node.__class__ is expr.LinearExpression:
            return False, self._linear_terms(node)
        if node.__class__ is expr.ProductExpression and all(map(_is_free, node.args)):
            sides: list[Terms] = [{self._layout.position(var): 1.0} for var in node.args]
            return False, self._apply("times", *sides)  # common, and needs no walk
        if not node.is_potentially_variable():
            return False, self._input_terms(node)
        if node.is_named_expression_type() and node.expr is None:
            self.reader.terms(node)  # which refuses it by name
        return True, None

    def exitNode(self, node: Any, arguments: list[Terms]) -> Terms:
        if isinstance(node, expr.RelationalExpression):
            self._sides[id(node)] = arguments
            return add(*arguments)  # only to tell Expr_if whether its condition has variables
        if node.is_named_expression_type():
            self._layout.named.append(node)
        terms = self._combine(node, arguments)
        self._seen[id(node)] = node, terms
        return terms

    def _combine(self, node: Any, arguments: list[Terms]) -> Terms:
        if node.is_named_expression_type() or isinstance(node, expr.SumExpression):
            total = add(*arguments)
            # In a recursion, each sum would otherwise read every step before it.
            far_flung = len({self._depths.get(key) for key in total}) > _MOST_DEPTHS
            return self._apply("same", total) if far_flung else total
        if not any(map(self._varies, arguments)):
            return self._input_terms(node)
        if isinstance(node, expr.NegationExpression):
            return times(arguments[0], -1.0)
        if isinstance(node, expr.ProductExpression):
            for factor, other in (arguments, arguments[::-1]):
                if factor.keys() == {None}:
                    return times(other, factor[None])
            return self._apply("times", *arguments)
        if isinstance(node, expr.DivisionExpression):
            return self._apply("over", *arguments)
        if isinstance(node, expr.PowExpression):
            if arguments[1] == {None: 2}:
                return self._apply("square", arguments[0])
            # The general rule takes the logarithm of the base, which may be negative.
            return self._apply("power" if self._varies(arguments[1]) else "constpow", *arguments)
        if isinstance(node, expr.UnaryFunctionExpression) and node.getname() in _SMOOTH:
            return self._apply(node.getname(), *arguments)
        if isinstance(node, expr.Expr_ifExpression):
            return self._choice(node.arg(0), *arguments)
        raise InputError(
            f"'{node.getname()}' of a variable has no derivatives that Ipopt can use. "
            "Write it with smooth functions, or with more variables and constraints."
        )

    def _choice(self, condition: Any, truth: Terms, then: Terms, otherwise: Terms) -> Terms:
        """Expr_if. "choose" takes its second argument where its first is at most 0."""
        if not self._varies(truth):
            return self._apply(
                "choose", self._apply("abs", self._input_terms(condition)), otherwise, then
            )
        if not isinstance(condition, expr.InequalityExpression | expr.RangedExpression):
            raise InputError(f"the condition '{condition}' is no inequality. Write it as one.")
        sides = self._sides[id(condition)]
        for k, strict in enumerate(np.atleast_1d(condition.strict)):
            excess = add(sides[k], times(sides[k + 1], -1.0))
            parts = (times(excess, -1.0), otherwise, then) if strict else (excess, then, otherwise)
            then = self._apply("choose", *parts)
        return then

    def _linear_terms(self, node: Any) -> Terms:
        """Most terms of a large model are a number times a Var, so these skip the walk."""
        total: Terms = {}
        others = []
        for term in node.args:
            if term.__class__ is expr.MonomialTermExpression:
                factor, var = term.args
                if factor.__class__ in (float, int):
                    key = self._layout.position(var)
                    total[key] = total.get(key, 0.0) + factor
                else:
                    others.append(self._combine(term, [self.terms(factor), self.terms(var)]))
            else:
                others.append(self.terms(term))
        return add(total, *others) if others else total

    def _input_terms(self, node: Any) -> Terms:
        found = self.reader.terms(node).items()
        return {None if key is None else key + self._variables: factor for key, factor in found}

    def _varies(self, terms: Terms) -> bool:
        return any(key is not None and key < self._variables for key in terms)

    def _apply(self, function: str, *arguments: Terms) -> Terms:
        self._operations.append((function, arguments))
        key = -len(self._operations)
        below = self._depths.keys() & chain(*arguments)
        self._depths[key] = 1 + max(map(self._depths.__getitem__, below), default=0)
        return {key: 1.0}

    def tape(self, outputs: list[Terms]) -> Tape:
        """One step for all the operations that have the same depth and the same function."""
        groups = defaultdict(list)
        for number, (function, _) in enumerate(self._operations):
            groups[self._depths[-1 - number], function].append(number)
        inputs = len(self._layout.parameters) + len(self.reader.inputs.derived)
        width = self._variables + inputs
        # A negative key counts from the end, where the operations are, last first.
        columns = np.arange(width + len(self._operations))
        steps = []
        for (_, function), numbers in sorted(groups.items()):
            sides = zip(*(self._operations[number][1] for number in numbers), strict=True)
            steps.append(TapeStep(function, tuple(_affine(side, columns, width) for side in sides)))
            columns[-1 - np.array(numbers)] = width + np.arange(len(numbers))
            width += len(numbers)
        return Tape(self._variables, inputs, tuple(steps), _affine(outputs, columns, width))


def _is_free(node: Any) -> bool:
    return node.__class__ is VarData and not node.fixed


def _affine(rows: Any, columns: np.ndarray, width: int) -> Affine:
    constant = np.array([terms.get(None, 0.0) for terms in rows], dtype=float)
    keys = [key for terms in rows for key in terms if key is not None]
    data = [factor for terms in rows for key, factor in terms.items() if key is not None]
    starts = np.cumsum([0, *(len(terms) - (None in terms) for terms in rows)])
    entries = np.array(data, dtype=float), columns[np.array(keys, dtype=int)], starts
    return Affine(constant, sparse.csr_array(entries, (len(rows), width)))
