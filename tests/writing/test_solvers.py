import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest
from mpisppy.opt.ef import ExtensiveForm
from mpisppy.opt.lshaped import LShapedMethod

import treequant as tq
from cases import random_walk, walk_tree
from treequant.inventory import InventoryProblem

pytestmark = pytest.mark.filterwarnings("ignore:None of Smi", "ignore:The lattice keeps")

RUSH, KEPT = [1.5, 2.5, 1.8], [0.6, 0.3, 0.5]


def demands(rng, children, width):
    tree = walk_tree(rng, tq.Topology.from_children(children), width)
    return tree.assign(value=20 + 4 * tree.value)


def build(values):
    model, products = pyo.ConcreteModel(), range(2)
    model.order, model.stock, model.short = (
        pyo.Var(range(3), products, bounds=(0, None)) for _ in "osm"
    )
    model.rules = pyo.ConstraintList()
    for t in range(3):
        held = [
            model.order[t, d] + (KEPT[t - 1] * model.stock[t - 1, d] if t else 0) for d in products
        ]
        model.rules.add(sum(held) <= 42)
        for d in products:
            model.rules.add(held[d] - values.values[t, d] == model.stock[t, d] - model.short[t, d])
    spent = sum(model.order[t, d] + RUSH[t] * model.short[t, d] for t, d in model.order)
    model.profit = pyo.Objective(expr=KEPT[2] * sum(model.stock[2, :]) - spent, sense=pyo.maximize)
    return model, [[model.order[t, d] for d in products] for t in range(3)]


@pytest.mark.parametrize("impossible", [False, True])
def test_the_extensive_form_matches_our_program(rng, impossible):
    tree = demands(rng, [3, [1, 12, 2], rng.integers(1, 4, 15)], 2)
    if impossible:
        tree.conditional_probability[1:4] = [0, 0.4, 0.6]
    form = ExtensiveForm({"solver": "highs"}, **tq.to_mpisppy(tree, build))
    form.solve_extensive_form()
    ours = InventoryProblem(RUSH, KEPT, capacity=42).solve(tree)
    assert form.get_objective_value() == pytest.approx(float(ours.objective), abs=1e-6)
    first = [value for node, _, value in form.nonants() if node == "ROOT"]
    np.testing.assert_allclose(first, ours.order[0], atol=1e-6)


CORE = """NAME          TREE
ROWS
 N  COST
 G  R0
 E  R1
COLUMNS
    X         COST      1              R0        1
    X         R1        1
    K         COST      -0.25          R1        -1
    M         COST      2              R1        1
RHS
    RHS       R1        1
ENDATA
"""
TIME = """TIME          TREE
PERIODS       IMPLICIT
    X         R0        P0
    K         R1        P1
ENDATA
"""


def scip_value(tmp_path):
    for name, text in {"p.cor": CORE, "p.tim": TIME, "p.smps": "p.cor\np.tim\np.sto\n"}.items():
        (tmp_path / name).write_text(text)
    solver = pyscipopt.Model()
    solver.hideOutput()
    solver.readProblem(str(tmp_path / "p.smps"))
    solver.optimize()
    return -solver.getObjVal()


def test_scip_solves_a_two_stage_smps_file_to_our_value(rng, tmp_path):
    """SCIP reads scenarios for two stages only."""
    tree = demands(rng, [7], 1)
    tq.write_smps(tree, tmp_path / "p.sto", {(1, 0): ("RHS", "R1")}, ["P0", "P1"])
    expected = float(InventoryProblem(2, 0.25).solve(tree).objective)
    assert scip_value(tmp_path) == pytest.approx(expected)


def test_a_multistage_smps_file_describes_the_tree(rng, tmp_path):
    """By the format's rule: a scenario is its parent up to the period in which it branches."""
    tree = demands(rng, [3, [2, 1, 3], [2, 1, 3, 1, 2, 2]], 2)
    entries = {(t, d): ("RHS", f"R{t}{d}") for t in (1, 2, 3) for d in (0, 1)}
    tq.write_smps(tree, tmp_path / "p.sto", entries, ["P0", "P1", "P2", "P3"])
    lines = [line.split() for line in (tmp_path / "p.sto").read_text().splitlines()]
    assert lines[:2] == [["STOCH", "TREE"], ["SCENARIOS", "DISCRETE"]] and lines[-1] == ["ENDATA"]
    values, owners, mass = {"ROOT": np.zeros((3, 2))}, {"ROOT": []}, []
    for words in lines[2:-1]:
        if words[0] == "SC":
            _, name, parent, probability, period = words
            shared = int(period[1]) - 1
            values[name] = values[parent].copy()
            owners[name] = owners[parent][:shared] + [name] * (3 - shared)
            mass.append(float(probability))
        else:
            values[name][int(words[1][1]) - 1, int(words[1][2])] = float(words[2])
    matrix, owner = tq.scenarios(tree), np.array(list(owners.values())[1:])
    np.testing.assert_array_equal(list(values.values())[1:], matrix.value)
    np.testing.assert_array_equal(mass, matrix.probability)
    nodes = matrix.node.values
    np.testing.assert_array_equal(owner[:, None] == owner, nodes[:, None] == nodes)


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({(1, 0): ("RHS", "A")}, "nothing for stage 2"),
        ({(1, 0): ("RHS", "A"), (2, 0): ("RHS", "A")}, "no other entry has"),
        ({(1, 0): ("RHS", "A"), (2, 0): ("RHS", "my row")}, "without spaces"),
        ({(0, 0): ("RHS", "A")}, "stage from 1 to 2"),
    ],
)
def test_bad_smps_maps(rng, tmp_path, entries, message):
    with pytest.raises(ValueError, match=message):
        tq.write_smps(demands(rng, [2, 2], 1), tmp_path / "p.sto", entries, ["A", "B", "C"])
    assert not list(tmp_path.iterdir())


def test_mpisppy_gets_each_conditional_probability(rng):
    tree = demands(rng, [3, [1, 3, 2], 2], 2)
    arguments, matrix = tq.to_mpisppy(tree, build), tq.scenarios(tree)
    for name, nodes in zip(arguments["all_scenario_names"], matrix.node.values):
        given = [node.cond_prob for node in arguments["scenario_creator"](name)._mpisppy_node_list]
        np.testing.assert_allclose(given, [1, *tree.conditional_probability.values[nodes[:-1]]])


def test_sddp_gets_the_rows_in_the_order_of_the_states():
    graph = tq.to_sddp(tq.MarkovLattice(2, random_state=0).fit(random_walk(2)).lattice_)
    assert all(low < high for low, high in graph["states"])
    # A walk keeps its sign from step 1 to step 2 with probability 3 / 4.
    np.testing.assert_allclose(graph["transition_matrices"][1], np.eye(2) / 2 + 0.25, atol=0.01)


def bids(hours):
    """Return the builder of a model with one bid for each block, and a cost for missing it."""

    def build(values):
        model = pyo.ConcreteModel()
        model.bid = pyo.Var(range(len(hours)), bounds=(0, 99))
        model.miss = pyo.Var(range(sum(hours)), bounds=(0, 999))
        model.rules = pyo.ConstraintList()
        for t, block in enumerate(np.repeat(range(len(hours)), hours)):
            model.rules.add(model.miss[t] >= model.bid[block] - values.values[t, 0])
            model.rules.add(model.miss[t] >= 2 * (values.values[t, 0] - model.bid[block]))
        model.cost = pyo.Objective(expr=sum(model.miss.values()))
        return model, [model.bid[block] for block in model.bid]

    return build


def best_cost(values, mass):
    return min(mass @ np.maximum(x - values, 2 * (values - x)).sum(axis=1) for x in values.ravel())


def test_mpisppy_decides_once_a_block(rng):
    tree = demands(rng, [2, 1, [3, 2]], 1).assign_coords(block=("stage_label", [1, 1, 2]))
    form = ExtensiveForm({"solver": "highs"}, **tq.to_mpisppy(tree, bids([2, 1])))
    form.solve_extensive_form()
    value, mass = (tq.scenarios(tree)[name].values for name in ("value", "probability"))
    later = best_cost(value[:3, 2], mass[:3]) + best_cost(value[3:, 2], mass[3:])
    assert form.get_objective_value() == pytest.approx(best_cost(value[:, :2, 0], mass) + later)


def test_one_block_is_a_two_stage_problem(rng):
    tree = demands(rng, [4, 1, 1], 1).assign_coords(block=("stage_label", [1, 1, 1]))
    arguments = tq.to_mpisppy(tree, bids([3]))
    assert arguments["all_nodenames"] == ["ROOT"]
    options = {"root_solver": "highs", "sp_solver": "highs", "verbose": False}
    assert not LShapedMethod(options, **arguments).multistage


def test_scip_solves_one_block_of_several_stages(rng, tmp_path):
    tree = demands(rng, [5, 1], 1).assign_coords(block=("stage_label", [1, 1]))
    tq.write_smps(tree, tmp_path / "p.sto", {(2, 0): ("RHS", "R1")}, ["P0", "P1"])
    last = tq.make_fan(tree.value.values[-5:], tree.probability.values[-5:])
    assert scip_value(tmp_path) == pytest.approx(
        float(InventoryProblem(2, 0.25).solve(last).objective)
    )


def test_smps_bounds_and_reserved_names(tmp_path):
    tree, file = tq.make_fan([[1.5], [4.0]]), tmp_path / "a.sto"
    tq.write_smps(tree, file, {(1, 0): [("UP", "BND", "X"), ("RHS", "D")]}, ["A", "B"])
    assert file.read_text().splitlines()[3:5] == [
        " UP BND       X         1.5",
        "    RHS       D         1.5",
    ]
    for target, message in [(("SC", "D"), "named SC"), (("MI", "BND", "X"), "UP, LO or FX")]:
        with pytest.raises(ValueError, match=message):
            tq.write_smps(tree, file, {(1, 0): target}, ["A", "B"])
