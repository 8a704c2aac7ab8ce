"""Brazil's four reservoirs, and the textbook's SDDP to compare with.

The folder holds the CSV files of MSPPy (lingquant/msppy, BSD-3).
"""

import time
from pathlib import Path

import highspy
import numpy as np
import pandas as pd
import pyomo.environ as pyo

import treequant as tq
from treequant.problem.programs._highs import highs_with, load
from treequant.problem.stages._problem import model_of
from treequant.problem.stages._rule import labelled_periods
from treequant.series._paths import Paths
from treequant.tree._lattice import Lattice

REGIONS, NODES = range(4), range(5)


class System:
    def __init__(self, folder, first_month=0):
        def read(name):
            return pd.read_csv(Path(folder) / f"{name}.csv", index_col=0).to_numpy(float).tolist()

        names = "hydro", "demand", "deficit", "exchange", "exchange_cost"
        self.hydro, self.demand, self.deficit, self.line, self.toll = map(read, names)
        self.plants = [read(f"thermal_{region}") for region in REGIONS]
        self.first_month = first_month

    def problem(self, **options):
        start = {"stored": [row[1] for row in self.hydro[:4]]}
        return tq.StageProblem(self.stage, start, discount=0.9906, **options)

    def stage(self, inflow):
        demand = self.demand[(self.first_month + inflow["stage"].item() - 1) % 12]
        plants = [(r, k) for r in REGIONS for k in range(len(self.plants[r]))]
        m = pyo.ConcreteModel()
        m.before = pyo.Var(REGIONS)
        m.stored = pyo.Var(REGIONS, bounds=lambda _, r: (0, self.hydro[r][0]))
        m.spill = pyo.Var(REGIONS, bounds=(0, None))
        m.hydro = pyo.Var(REGIONS, bounds=lambda _, r: (0, self.hydro[8 + r][0]))
        m.thermal = pyo.Var(plants, bounds=lambda _, r, k: tuple(self.plants[r][k][:2]))
        m.deficit = pyo.Var(
            REGIONS, REGIONS, bounds=lambda _, r, k: (0, self.deficit[k][1] * demand[r])
        )
        m.sent = pyo.Var(NODES, NODES, bounds=lambda _, a, b: (0, self.line[a][b]))
        m.rules = pyo.ConstraintList()
        imported = [sum(m.sent[b, a] - m.sent[a, b] for b in NODES) for a in NODES]
        for r, water in enumerate(inflow.values[0].tolist()):
            made = m.hydro[r] + sum(m.thermal[r, k] for k in range(len(self.plants[r])))
            m.rules.add(made + sum(m.deficit[r, k] for k in REGIONS) + imported[r] == demand[r])
            m.rules.add(m.stored[r] + m.spill[r] + m.hydro[r] == m.before[r] + water)
        m.rules.add(imported[4] == 0)
        m.cost = pyo.Objective(
            expr=sum(self.plants[r][k][2] * m.thermal[r, k] for r, k in plants)
            + sum(self.deficit[k][0] * m.deficit[r, k] for r, k in m.deficit)
            + sum(self.toll[a][b] * m.sent[a, b] for a, b in m.sent)
            + 0.001 * sum(m.spill.values())
        )
        return tq.Stage(m, {"stored": (m.before, m.stored)})


def textbook_seconds(problem, data, bound, seed=0):
    """Return the time to reach a bound: one path forward, and back a cut for each state."""
    began, lattice, rng = (
        time.perf_counter(),
        Lattice.from_dataset(data),
        np.random.default_rng(seed),
    )
    periods = labelled_periods(Paths(np.array([[x[0] for x in lattice.states]]), lattice.labels))
    model = model_of(problem, periods[0])
    unit, solvers = 1e3, []  # the future's cost is in thousands, which HiGHS finds easier
    for labelled, states in zip(periods, lattice.states):
        solvers.append([])
        for values in states:
            period = model.read(labelled, values[None], with_names=False)
            load(highs := highs_with({"presolve": "off"}), period.program)
            highs.addCol(problem.discount * unit, 0, np.inf, 0, [], [])
            solvers[-1].append(highs)
    incoming, theta = np.array(period.incoming, np.int32), len(period.program.low)
    columns = np.array([*period.outgoing, theta], np.int32)

    def solve(highs, stored):
        highs.changeColsBounds(4, incoming, stored, stored)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()
            highs.run()
        return highs.getSolution()

    def cuts(stage, stored):
        found = []
        for highs in solvers[stage]:
            duals = solve(highs, stored).col_dual
            slope = np.array([duals[k] for k in incoming])
            found.append([*slope, highs.getObjectiveValue() - slope @ stored])
        return lattice.transitions[stage] @ np.array(found)

    start = np.array(list(model.start.values()))
    while cuts(0, start)[0] @ np.append(start, 1) < bound:
        trail, state = [start], 0
        for stage, matrix in enumerate(lattice.transitions[:-1]):
            state = rng.choice(matrix.shape[1], p=matrix[state])
            values = solve(solvers[stage][state], trail[-1]).col_value
            trail.append(np.array([values[k] for k in period.outgoing]))
        for stage in range(len(solvers) - 1, 0, -1):
            for highs, cut in zip(solvers[stage - 1], cuts(stage, trail[stage]) / unit):
                highs.addRow(cut[-1], np.inf, 5, columns, np.append(-cut[:-1], 1))
    return time.perf_counter() - began
