"""Scenarios for a model that cannot take averages. Run by hand."""

import itertools

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist

import treequant as tq
from harness import heading, main, row

SITES, CLIENTS, CAPACITY, OPENING, OVERFLOW = 6, 25, 5, 60, 50
PLANS = np.array(list(itertools.product([False, True], repeat=SITES))[1:])


def facility(rng):
    """Each client who is present goes to the nearest open site, and pays if that is full."""
    distance = 40 * cdist(rng.random((CLIENTS, 2)), rng.random((SITES, 2)))

    def cost(is_open, paths):
        present = np.asarray(paths)[:, 0]
        if (present % 1).any():
            raise ValueError("A client is present or not.")
        nearest = distance[:, is_open].argmin(axis=1)
        load = present @ np.eye(is_open.sum())[nearest]
        travel = present @ distance[:, is_open].min(axis=1)
        return OPENING * is_open.sum() + travel + OVERFLOW * (load - CAPACITY).clip(0).sum(axis=1)

    def solve(tree):
        matrix = tq.scenarios(tree)
        return min(PLANS, key=lambda x: cost(x, matrix["value"]) @ matrix["probability"].values)

    return tq.Problem(solve, cost)


def facilities():
    """Twenty maps. Each method sees 1,000 days, and is judged on 50,000 others."""
    regrets = {}
    for seed in range(20):
        rng = np.random.default_rng(seed)
        problem, chance = facility(rng), rng.uniform(0.2, 0.7, CLIENTS)
        seen, unseen = ((rng.random((n, 1, CLIENTS)) < chance) * 1.0 for n in (1000, 50_000))
        best = min(problem.cost(plan, unseen).mean() for plan in PLANS)
        shared = {"node_values": "observed", "random_state": seed}
        nearest = tq.NestedDistanceTree(10, model="empirical", **shared)
        trees = {
            "Monte Carlo": tq.make_fan(rng.choice(seen, 10)),
            "observed": nearest.fit(seen).tree_,
            "observed, matched": nearest.set_params(match_moments="marginals").fit(seen).tree_,
            "observed, by cost": tq.ProblemDrivenTree(10, problem=problem, **shared)
            .fit(seen)
            .tree_,
        }
        for name, tree in trees.items():
            cost = problem.cost(problem.solve(tree), unseen).mean()
            regrets.setdefault(name, []).append(100 * (cost / best - 1))
    heading("Facility location, 10 scenarios", "scenarios", "regret, %")
    for name, own in regrets.items():
        row(name, f"{np.mean(own):.2f} ± {stats.sem(own):.2f}")


if __name__ == "__main__":
    main([facilities])
