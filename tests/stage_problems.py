"""Problems with known optima, as models of one period."""

import cvxpy as cp
import pulp
import pyomo.environ as pyo

import treequant as tq


def positive(count, *index):
    return [pyo.Var(*index, bounds=(0, None)) for _ in range(count)]


def financial_planning(returns, goal=80, last=3):
    """Birge and Louveaux's: from a wealth of 55, the optimum is 1.514085."""
    m = pyo.ConcreteModel()
    m.before, m.after, m.short, m.surplus = positive(4)
    (m.held,) = positive(1, range(2))
    m.budget = pyo.Constraint(expr=m.held[0] + m.held[1] == m.before)
    m.growth = pyo.Constraint(expr=m.after == sum(returns.values[0, a] * m.held[a] for a in m.held))
    m.goal = pyo.Constraint(expr=m.after == goal + m.surplus - m.short)
    m.cost = pyo.Objective(expr=int(returns["stage"].item() == last) * (4 * m.short - m.surplus))
    return tq.Stage(m, state={"wealth": (m.before, m.after)}, here_and_now=m.held)


def hydro_thermal(inflow):
    """SDDP.jl's first tutorial: from a volume of 200, the optimum is 8,333.33."""
    m = pyo.ConcreteModel()
    m.before, m.after = pyo.Var(bounds=(0, 200)), pyo.Var(bounds=(0, 200))
    m.hydro, m.spill, m.thermal = positive(3)
    m.balance = pyo.Constraint(expr=m.after == m.before + inflow.item() - m.hydro - m.spill)
    m.demand = pyo.Constraint(expr=m.hydro + m.thermal == 150)
    m.cost = pyo.Objective(expr=50 * inflow["stage"].item() * m.thermal)
    return tq.Stage(m, state={"volume": (m.before, m.after)})


def lot_sizing(demand, setup=100, most=250):
    """Order, receive, then see the demand. A unit in stock costs 1, and one backlogged 10."""
    m = pyo.ConcreteModel()
    m.before, m.after, m.orders = pyo.Var(), pyo.Var(), pyo.Var(domain=pyo.Binary)
    m.order, m.stock, m.backlog = positive(3)
    m.setup = pyo.Constraint(expr=m.order <= most * m.orders)
    m.balance = pyo.Constraint(expr=m.after == m.before + m.order - demand.item())
    m.sign = pyo.Constraint(expr=m.after == m.stock - m.backlog)
    m.cost = pyo.Objective(expr=setup * m.orders + m.stock + 10 * m.backlog)
    return tq.Stage(m, {"position": (m.before, m.after)}, here_and_now=[m.order, m.orders])


def swing_contract(price, days=31, least=140, most=200):
    """Buy up to 6 a day at 20. Only the last day's model says what the total must be."""
    is_last = price["stage"].item() == days
    m = pyo.ConcreteModel()
    m.buy, m.before = pyo.Var(bounds=(0, 6)), pyo.Var()
    m.after = pyo.Var(bounds=(least, most) if is_last else (None, None))
    m.total = pyo.Constraint(expr=m.after == m.before + m.buy)
    m.gain = pyo.Objective(expr=(price.item() - 20) * m.buy, sense=pyo.maximize)
    return tq.Stage(m, state={"bought": (m.before, m.after)})


def orders(demand):
    """Order at 1 before the demand is known, rush in at 4, and hold at 0.5."""
    m = pyo.ConcreteModel()
    m.before, m.after, m.order, m.rush = positive(4)
    m.met = pyo.Constraint(expr=m.after == m.before + m.order + m.rush - demand.values.sum())
    m.cost = pyo.Objective(expr=m.order + 4 * m.rush + 0.5 * m.after)
    return tq.Stage(m, state={"stock": (m.before, m.after)}, here_and_now=[m.order])


# Two stores. The three values are a demand, a price, and the share of the second store that keeps.
LIMITS = [30.0, 12.0]


def stores_in_pyomo(values):
    demand, price, keeps = values.values[0]
    m = pyo.ConcreteModel()
    m.before, m.after = (pyo.Var(range(2), bounds=lambda _, k: (0, LIMITS[k])) for _ in range(2))
    m.order, m.spot, m.moved, m.waste = positive(4)
    first = m.before[0] + m.order + m.spot - m.moved - m.waste - demand
    m.first = pyo.Constraint(expr=m.after[0] == first + keeps * m.before[1])
    m.second = pyo.Constraint(expr=m.after[1] == m.moved)
    m.room = pyo.Constraint(expr=m.order + m.before[0] <= 40)
    m.cost = pyo.Objective(expr=2 * m.order + price * m.spot + 0.4 * m.after[0] + 7)
    return tq.Stage(m, {"store": (m.before, m.after)}, [m.order])


def stores_in_pulp(values):
    demand, price, keeps = values.values[0]
    m = pulp.LpProblem()
    before, after = ([m.add_variable(f"{x}{k}", 0, LIMITS[k]) for k in range(2)] for x in "ba")
    order, spot, moved, waste = (m.add_variable(x, 0) for x in ("order", "spot", "moved", "waste"))
    m += after[0] == before[0] + order + spot - moved - waste - demand + keeps * before[1]
    m += after[1] == moved
    m += order + before[0] <= 40
    m += 2 * order + price * spot + 0.4 * after[0] + 7
    return tq.Stage(m, {"store": (before, after)}, [order])


def stores_in_cvxpy(values, curvature=0.0):
    demand, price, keeps = values.values[0]
    before, after = cp.Variable(2, nonneg=True), cp.Variable(2, nonneg=True)
    order, spot, waste = (cp.Variable(nonneg=True, name=x) for x in ("order", "spot", "waste"))
    balance = cp.sum(after) == before[0] + order + spot - waste - demand + keeps * before[1]
    cost = 2 * order + price * spot + 0.4 * after[0] + 7
    cost += curvature * cp.square(order) if curvature else 0
    rules = [balance, after <= LIMITS, order + before[0] <= 40]
    return tq.Stage(cp.Problem(cp.Minimize(cost), rules), {"store": (before, after)}, order)


STORE_OPTIONS = {"start": {"store": [3.0, 2.0]}, "discount": 0.9, "end_value": {"store": [1, 0.5]}}


def stores_as_a_path(values):
    """The same with `STORE_OPTIONS`, written out for a whole path."""
    m, stages = pyo.ConcreteModel(), range(len(values))
    m.held = pyo.Var(stages, range(2), bounds=lambda _, t, k: (0, LIMITS[k]))
    m.order, m.spot, m.waste = positive(3, stages)
    m.rules, cost, before = pyo.ConstraintList(), 0, (3.0, 2.0)
    for t, (demand, price, keeps) in enumerate(values.values):
        arriving = before[0] + keeps * before[1] + m.order[t] + m.spot[t]
        m.rules.add(m.held[t, 0] + m.held[t, 1] == arriving - m.waste[t] - demand)
        m.rules.add(m.order[t] + before[0] <= 40)
        cost += 0.9**t * (2 * m.order[t] + price * m.spot[t] + 0.4 * m.held[t, 0] + 7)
        before = m.held[t, 0], m.held[t, 1]
    m.cost = pyo.Objective(expr=cost - 0.9 ** len(values) * (before[0] + 0.5 * before[1]))
    later = ([m.order[t], m.spot[t - 1], m.waste[t - 1], m.held[t - 1, :]] for t in stages[1:])
    return m, [m.order[0], *later]


def store_values(rng, count):
    return rng.uniform([5, 2.5, 0.6], [35, 9, 1], size=(count, 3))
