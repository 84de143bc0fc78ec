"""Small models that the tests of the runner share."""

import pyomo.environ as pyo


def wyndor(sense=pyo.maximize):
    """Hillier and Lieberman's example: optimum 36 at (2, 6), shadow prices 0, 1.5 and 1."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(["doors", "windows"], bounds=(0, None))
    model.hours = pyo.Param([1, 2, 3], initialize={1: 4, 2: 12, 3: 18}, mutable=True)
    model.margin = pyo.Param(initialize=3, mutable=True)
    model.usage = pyo.Param(initialize=2, mutable=True)
    doors, windows = model.x["doors"], model.x["windows"]
    use = {1: doors, 2: model.usage * windows, 3: 3 * doors + 2 * windows}
    model.plant = pyo.Constraint([1, 2, 3], rule=lambda m, i: use[i] <= m.hours[i])
    profit = model.margin * doors + 5 * windows
    model.goal = pyo.Objective(expr=profit if sense == pyo.maximize else -profit, sense=sense)
    return model


def knapsack():
    model = pyo.ConcreteModel()
    model.take = pyo.Var(range(4), within=pyo.Binary)
    model.fill = pyo.Var(bounds=(0, None))
    load = sum(w * model.take[i] for i, w in enumerate([5, 7, 4, 3])) + model.fill
    model.room = pyo.Constraint(expr=load <= 14.5)
    worth = sum(v * model.take[i] for i, v in enumerate([8, 11, 6, 4])) + 0.1 * model.fill
    model.goal = pyo.Objective(expr=worth, sense=pyo.maximize)
    return model
