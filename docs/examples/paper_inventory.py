"""Figures 16 to 22, and Table 2."""

import numpy as np
from paper_common import mean, symmetric

import treequant as tq
from treequant.inventory import InventoryProblem
from treequant_plugins import GaussianProcess, LognormalProcess


def estimators(branches, seed=0, **options):
    return {
        "random": tq.MonteCarloTree(branches, random_state=seed),
        "stage-wise": tq.StagewiseKWTree(branches, **options),
        "Algorithm 1": tq.ForwardBackwardTree(branches, random_state=seed, **options),
        "matched": tq.StagewiseKWTree(branches, match_moments=True),
    }


def values(problem, process, branches, seed=0, **options):
    fitted = {name: x.fit(process) for name, x in estimators(branches, seed, **options).items()}
    found = {name: float(problem.solve(x.tree_).objective) for name, x in fitted.items()}
    return found | {"exact": problem.exact_objective(process)}


def demand(means, dependence=0.1):
    """Return demand whose variances equal its means, with one correlation between all values."""
    means = np.asarray(means, dtype=float)
    correlation = dependence + (1 - dependence) * np.eye(means.size)
    return GaussianProcess(means, correlation * np.sqrt(np.outer(means, means)))


def figures_16_and_17(study):
    """Figures 16 and 17: the optimal value by branching and by height"""
    problem = InventoryProblem(1.5, 0.05)

    def both(height, branches):
        normal = demand([100] * height)
        logs = LognormalProcess(np.log(normal.mean), normal.cov / 2000)
        return values(problem, normal, branches), values(problem, logs, branches, log_space=True)

    for name, label, rows in (
        ("figure-16", "branches", {b: both(3, b) for b in study.some([2, 3, 5, 10, 20, 30])}),
        ("figure-17", "stages", {t: both(t, 3) for t in study.some([2, 3, 4, 5, 6])}),
    ):
        kinds = enumerate(("Gaussian", "lognormal"))
        study.curves(
            name,
            *(
                (label, f"optimal value, {kind}", {x: row[i] for x, row in rows.items()})
                for i, kind in kinds
            ),
        )


def table_2(study):
    """Table 2 and Figure 18: mean error of the optimal value, over 50 problems"""
    rng = np.random.default_rng(0)
    cases = []
    rows = {}
    for _ in range(study.count(50)):
        height = int(rng.integers(2, 4))
        cov = 10 * symmetric(rng, height)
        np.fill_diagonal(cov, 100)
        problem = InventoryProblem(1 + rng.random(height), 0.1 * rng.random(height))
        cases.append((problem, GaussianProcess([100] * height, cov)))
    for branches in study.some([2, 3, 5, 10, 20]):
        found = [values(*case, branches, seed) for seed, case in enumerate(cases)]
        errors = {name: [abs(x[name] / x["exact"] - 1) for x in found] for name in estimators(1)}
        print(
            f"{branches} branches:",
            ", ".join(f"{name} {mean(x, '.3%')}" for name, x in errors.items()),
        )
        rows[branches] = {name: 100 * np.mean(x) for name, x in errors.items()}
    study.curves("figure-18", ("branches", "mean error, %", rows))


def figures_19_to_21(study):
    """Figures 19 to 21: policies under four patterns of demand"""
    patterns = {
        "constant": [100] * 6,
        "life cycle": [60, 120, 200, 200, 120, 60],
        "increasing": np.linspace(60, 200, 6),
        "decreasing": np.linspace(200, 60, 6),
    }
    costly, cheap = InventoryProblem(3, 0.3), InventoryProblem(1.5, 0.05)
    for ax, name in zip(study.panels(4), study.some(patterns)):
        process = demand(patterns[name])
        found = values(costly, process, 2)
        tree = tq.ForwardBackwardTree(2, random_state=0).fit(process).tree_
        tq.plot.policy(costly.solve(tree), ax=ax).set_xlabel(f"stage, {name} demand")
        errors = ", ".join(
            f"{x} {abs(found[x] / found['exact'] - 1):.2%}" for x in ("stage-wise", "Algorithm 1")
        )
        orders = (
            x.exact_policy(process, random_state=0).order.mean() / process.mean.mean()
            for x in (costly, cheap)
        )
        print(
            f"{name}: error {errors}; optimal order over demand at rush price 3 and 1.5:",
            *(f"{float(x):.3f}" for x in orders),
        )
    study.save("figures-19-20")
    process = demand(np.array(list(patterns.values())[:3]).T[: study.count(4)], 0.3)
    solution = costly.solve(tq.ForwardBackwardTree(6, random_state=0).fit(process).tree_)
    for product, ax in enumerate(study.panels(3)):
        tq.plot.policy(solution, component=product, ax=ax)
    study.save("figure-21")
    ratios = solution.probability.values @ solution.order.values / process.mean.sum(axis=0)
    print("three products, order over demand:", ratios.round(3))


def figure_22(study):
    """Figure 22: the optimal value by retention and by capacity"""
    single, three = demand([100, 100]), demand(np.full((2, 3), 100))
    trees = {
        f"lambda {x}": tq.ForwardBackwardTree(5, random_state=0)
        .fit(GaussianProcess(three.mean, x * three.cov))
        .tree_
        for x in (1, 2, 3)
    }
    kept = study.some(np.linspace(0.05, 0.95, 7))
    exact = {
        x / (1 + x): {"exact": InventoryProblem(1 + x, x).exact_objective(single)} for x in kept
    }

    def solved(problem):
        return {name: float(problem.solve(tree).objective) for name, tree in trees.items()}

    study.curves(
        "figure-22",
        ("l / (1 + l)", "optimal value, one product", exact),
        (
            "l / (1 + l)",
            "optimal value, three products",
            {x / (1 + x): solved(InventoryProblem(1 + x, x)) for x in kept},
        ),
        (
            "capacity",
            "optimal value, three products",
            {c: solved(InventoryProblem(1.5, 0.5, c)) for c in study.some(range(240, 361, 30))},
        ),
    )


EXPERIMENTS = (figures_16_and_17, table_2, figures_19_to_21, figure_22)
