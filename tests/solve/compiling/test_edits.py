"""Random edits between solves: a used runner agrees with a new one, and with Pyomo's HiGHS."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pytest import approx

from apcopt import Runner
from apcopt.errors import InfeasibleError


class Editor:
    def __init__(self, seed):
        self.rng, self.m = np.random.default_rng(seed), pyo.ConcreteModel()
        m, self.count = self.m, 0
        m.p = pyo.Param(range(3), initialize=2, mutable=True)
        m.b = pyo.Block(range(3))
        for block in m.b.values():
            block.x = pyo.Var(range(2), bounds=(-4, 4))
            block.e = pyo.Expression(expr=block.x[0])
        m.anchor = pyo.Var(bounds=(0, 1))  # so that there is always something to solve for
        m.o = pyo.Objective(expr=m.anchor + self.linear())
        for _ in range(4):
            self.add_row()

    def pick(self, items):
        items = list(items)
        return items[self.rng.integers(len(items))]

    def every(self, ctype):
        return list(self.m.component_data_objects(ctype))

    def number(self):
        return self.pick([-2, -1, 1, 3, *self.m.p.values()])

    def var(self):
        return self.pick(var for var in self.every(pyo.Var) if var is not self.m.anchor)

    def linear(self):
        named = self.pick(self.every(pyo.Expression))
        return sum(self.number() * self.var() for _ in range(3)) + named

    def add(self, component):
        self.count += 1
        self.pick([self.m, *self.m.b.values()]).add_component(f"c{self.count}", component)

    def relation(self):
        body = self.linear()
        return self.pick([body <= self.number() + 3, body >= self.number() - 5, (-6, body, 6)])

    def add_row(self):
        self.add(pyo.Constraint(expr=self.relation()))

    def add_var(self):
        self.add(pyo.Var(bounds=(0, 3)))

    def remove_row(self):
        self.add_row()
        row = self.pick(self.every(pyo.Constraint))
        row.parent_block().del_component(row)

    def rewrite_row(self):
        self.pick(self.every(pyo.Constraint)).set_value(self.relation())

    def switch(self):
        item = self.pick([*self.m.b.values(), *self.every(pyo.Constraint)])
        (item.deactivate if item.active else item.activate)()

    def fix(self):
        var = self.var()
        var.unfix() if var.fixed else var.fix(self.pick([0, 1]))

    def bound(self):
        var = self.var()
        var.setub(self.pick([1, 2.5, self.m.p[0]]))

    def domain(self):
        self.var().domain = self.pick([pyo.Reals, pyo.NonNegativeReals, pyo.Integers, pyo.Binary])

    def param(self):
        self.m.p[self.pick(range(3))] = self.pick([1, 1.5, 4])

    def expression(self):
        self.pick(self.every(pyo.Expression)).expr = self.var() - self.number() * self.var()

    def objective(self):
        self.m.o.expr = self.m.anchor + self.linear()

    def sense(self):
        self.m.o.sense = -self.m.o.sense

    def edit(self):
        names = "add_row add_var remove_row rewrite_row switch switch fix bound domain param"
        getattr(self, self.pick([*names.split(), "expression", "objective", "sense"]))()


def optimum(runner):
    try:
        return runner.solve().objective
    except InfeasibleError:
        return None


def by_pyomo(model):
    options = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
    return SolverFactory("highs").solve(model.clone(), rel_gap=0, **options).incumbent_objective


@pytest.mark.parametrize("seed", range(4))
def test_a_used_runner_agrees_with_a_new_one_and_with_pyomo(seed):
    editor = Editor(seed)
    used = Runner(editor.m)
    for _ in range(20):
        editor.edit()
        found = optimum(used)
        assert found == approx(by_pyomo(editor.m), abs=1e-5)
        assert found == approx(optimum(Runner(editor.m)), abs=1e-7)
        assert found is None or pyo.value(editor.m.o) == approx(found, abs=1e-7)
