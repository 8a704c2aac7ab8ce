"""Multistage problems whose optimum is known, as Pyomo models and processes."""

import numpy as np
import pyomo.environ as pyo

import treequant as tq


class Discrete(tq.Process):
    """A process whose `step(history)` gives each history's outcomes, (histories, k, components)."""

    def __init__(self, n_stages, n_components, step, mass=None, markov_order=None):
        self.n_stages, self.n_components, self.markov_order = n_stages, n_components, markov_order
        self.step, self.mass = step, mass

    @classmethod
    def independent(cls, n_stages, outcomes, mass=None):
        outcomes = np.reshape(outcomes, (len(outcomes), -1)).astype(float)

        def step(history):
            return np.broadcast_to(outcomes, (len(history), *outcomes.shape))

        return cls(n_stages, outcomes.shape[1], step, mass, markov_order=0)

    def outcomes_next(self, history):
        values = self.step(history)
        mass = np.ones(values.shape[1]) if self.mass is None else self.mass[history.shape[1]]
        return values, np.broadcast_to(mass / np.sum(mass), values.shape[:2])

    def transform_next(self, history, uniforms):
        values, mass = self.outcomes_next(history)
        chosen = np.searchsorted(mass[0].cumsum(), uniforms[..., 0]).clip(max=mass.shape[1] - 1)
        return np.take_along_axis(values, chosen[..., None], axis=1)

    def sample_next(self, history, n_samples, rng):
        return self.transform_next(history, rng.random((len(history), n_samples, 1)))

    def whole_tree(self):
        history = np.empty((1, 0, self.n_components))
        parent, probability, value = [-1], [1.0], [np.zeros(self.n_components)]
        for _ in range(self.n_stages):
            values, mass = self.outcomes_next(history)
            parent += list(len(parent) - len(history) + np.arange(mass.size) // mass.shape[1])
            probability += list(mass.ravel())
            value += list(values.reshape(mass.size, -1))
            latest = values.reshape(mass.size, 1, -1)
            history = np.concatenate([history.repeat(mass.shape[1], axis=0), latest], axis=1)
        return tq.make_tree(parent, probability, value)


RETURNS = Discrete.independent(3, [[1.25, 1.14], [1.06, 1.12]])


def financial_planning(returns, wealth=55, goal=80):
    """Birge and Louveaux's: the optimum is 1.514085, with 41.479 in the first asset."""
    stages, assets = map(range, returns.shape)
    m = pyo.ConcreteModel()
    m.held = pyo.Var(stages, assets, bounds=(0, None))
    m.short, m.surplus = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.budget = pyo.ConstraintList()
    for t in stages:
        m.budget.add(sum(m.held[t, a] for a in assets) == wealth)
        wealth = sum(returns.values[t, a] * m.held[t, a] for a in assets)
    m.budget.add(wealth == goal + m.surplus - m.short)
    m.cost = pyo.Objective(expr=4 * m.short - m.surplus)
    return m, [m.held[t, :] for t in stages]


INFLOWS = Discrete.independent(3, [0, 50, 100])


def hydro_thermal(inflow):
    """SDDP.jl's first tutorial: the optimum is 8,333.33. Nothing is decided before stage 1."""
    stages = range(len(inflow))
    m = pyo.ConcreteModel()
    m.hydro, m.spill = pyo.Var(stages, bounds=(0, 150)), pyo.Var(stages, bounds=(0, None))
    m.volume = pyo.Var(stages, bounds=(0, 200))
    m.balance = pyo.ConstraintList()
    for t, water in enumerate(inflow.values[:, 0]):
        before = m.volume[t - 1] if t else 200
        m.balance.add(m.volume[t] == before + water - m.hydro[t] - m.spill[t])
    m.cost = pyo.Objective(expr=sum(50 * (t + 1) * (150 - m.hydro[t]) for t in stages))
    return m, [[], *([m.hydro[t], m.spill[t]] for t in stages[:-1])]


def lot_sizing(demand, setup=100, most=250):
    """Order, receive, then see the demand. A unit in stock costs 1, and one backlogged 10."""
    stages = range(len(demand))
    m = pyo.ConcreteModel()
    m.order, m.stock, m.backlog = (pyo.Var(stages, bounds=(0, None)) for _ in range(3))
    m.orders = pyo.Var(stages, domain=pyo.Binary)
    m.rules = pyo.ConstraintList()
    position = 0
    for t, need in enumerate(demand.values[:, 0]):
        m.rules.add(m.order[t] <= most * m.orders[t])
        m.rules.add(m.stock[t] - m.backlog[t] == position + m.order[t] - need)
        position = m.stock[t] - m.backlog[t]
    costs = (setup * m.orders[t] + m.stock[t] + 10 * m.backlog[t] for t in stages)
    m.cost = pyo.Objective(expr=sum(costs))
    starts = np.flatnonzero(np.diff(demand.coords.get("block", demand["stage"]), prepend=0))
    blocks = np.split(np.array(stages), starts[1:])
    return m, [[[m.order[t], m.orders[t]] for t in block] for block in blocks]
