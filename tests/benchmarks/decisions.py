"""The regret of the decisions that each kind of scenario leads to. Prints Markdown tables."""

import warnings
from functools import partial

import numpy as np

import harness
import treequant as tq
from baselines import BASELINES, node_by_node
from battery import SHAPES, Bidder, NextBlock
from multistage import Investor, Warehouse
from one_stage import PROBLEMS

MODES = {
    "`False`": False,
    "`True`": True,
    '`"covariance"`': "covariance",
    '`"marginals"`': "marginals",
}
METHODS = [*BASELINES, *MODES]
SEEDS = 16


def with_error(sample):
    mean, error = np.mean(sample), np.std(sample, ddof=1) / np.sqrt(len(sample))
    digits = 0 if mean > 20 else 1 if mean > 2 else 2
    return f"{mean:.{digits}f} ± {error:.{digits}f}"


def ours(method, branching, source, rng, blocks=None):
    options = {"match_moments": MODES[method], "blocks": blocks, "random_state": rng}
    estimator = tq.NestedDistanceTree(branching, **options)
    return estimator.fit(source).tree_


def one_stage_regret(make, method, k, seed):
    problem, rng = make(np.random.default_rng(seed)), np.random.default_rng([seed, 1])
    if method in BASELINES:
        return problem.regret(*BASELINES[method](problem.law, k, rng))
    tree = ours(method, k, problem.source, rng)
    return problem.regret(tree.value.values[1:], tree.probability.values[1:])


def one_stage():
    harness.heading("One stage: regret in %", "problem", "scenarios", *METHODS)
    means = []
    for name, make in PROBLEMS.items():
        for k in (25, 60):
            table = [[one_stage_regret(make, x, k, seed) for seed in range(SEEDS)] for x in METHODS]
            harness.row(name, k, *map(with_error, table))
            means.append(np.mean(table, axis=1))
    overall = np.exp(np.log(means).mean(axis=0))
    harness.row(
        "geometric mean, over Monte Carlo's", "", *(f"{x:.2f}" for x in overall / overall[0])
    )
    better = np.array(means)[:, len(BASELINES) :][:, :2].min(axis=1)
    print(f"\nOver the better of False and True: {overall[-1] / np.exp(np.log(better).mean()):.2f}")


def build(method, rng, process, law_after, branching):
    if method in BASELINES:
        return node_by_node(BASELINES[method], law_after, branching, rng)
    return ours(method, branching, process, rng)


def three_stages():
    harness.heading("Three stages: regret in %", "problem", "decision", *METHODS)
    for name, problem in (("portfolio", Investor()), ("inventory", Warehouse())):
        table = np.empty((2, len(METHODS), SEEDS))
        for index, method in enumerate(METHODS):
            for seed in range(SEEDS):
                builder = partial(build, method, np.random.default_rng([seed, 1]))
                table[:, index, seed] = problem.regrets(builder, np.random.default_rng(seed))
        for decision, regrets in zip(("first", "policy"), table):
            harness.row(name, decision, *map(with_error, regrets))


def battery():
    harness.heading("A bid with a battery, 36 scenarios: regret in %", "tree", *METHODS)
    problem = Bidder()

    def regret(method, length, branching, seed):
        rng, law_after = np.random.default_rng(seed), partial(NextBlock, problem.process, length)
        if method in BASELINES:
            return problem.regret(node_by_node(BASELINES[method], law_after, branching, rng))
        return problem.regret(ours(method, branching, problem.process, rng, length))

    for name, shape in SHAPES.items():
        table = [[regret(method, *shape, seed) for seed in range(SEEDS)] for method in METHODS]
        harness.row(name, *map(with_error, table))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    harness.main([one_stage, three_stages, battery])
