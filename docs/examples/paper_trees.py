"""Figures 2 to 4 and 8 to 15, and Table 1. All distances are of order 2."""

import joblib
import numpy as np
from paper_common import mean, table_1_process

import treequant as tq
from treequant_plugins import GaussianProcess, LognormalProcess

FIGURE_2 = GaussianProcess([1, 2, 3], [[1, 0.3, 0], [0.3, 0.7, 0.3], [0, 0.3, 0.5]])
SAMPLES = 10_000


def stagewise(process, branches, **options):
    return tq.StagewiseKWTree(branches, random_state=0, **options).fit(process).tree_


def algorithm_1(process, init, seed=0, **options):
    options = {"n_samples": SAMPLES, "random_state": seed} | options
    return tq.ForwardBackwardTree(init=init, **options).fit(process).tree_


def approximated(process, branches, rng, n_samples):
    """Return a stage-wise tree by stochastic approximation, with Algorithm 1's step size."""
    history = np.empty((1, 0, process.n_components))
    values, masses = [np.zeros((1, process.n_components))], [[1]]
    for _ in range(process.n_stages):
        points = process.sample_next(history, branches, rng)
        nodes = np.arange(len(history))
        visits = np.full(points.shape[:2], 1 / branches)
        for k, draw in enumerate(process.sample_next(history, n_samples, rng).swapaxes(0, 1), 1):
            gaps = draw[:, None] - points
            nearest = nodes, np.einsum("nbd,nbd->nb", gaps, gaps).argmin(axis=1)
            points[nearest] += gaps[nearest] / k**0.75
            visits[nearest] += 1
        values.append(points.reshape(-1, process.n_components))
        masses.append(visits.ravel() / (n_samples + 1))
        history = np.concatenate([history.repeat(branches, axis=0), values[-1][:, None]], axis=1)
    parent = tq.Topology.from_branching(branches, process.n_stages).parent
    return tq.make_tree(parent, np.concatenate(masses), np.concatenate(values))


def bound(tree, process):
    return float(tq.lipschitz_bound(tree, process).bound)


def distance(tree, process):
    return float(tq.evaluate(tree, process, random_state=0).upper)


def path_error(tree, process):
    return float(tq.path_error(tree, process, random_state=0).path_error)


def figures_2_to_4(study):
    """Figures 2 to 4: stage-wise against random trees"""
    random = [
        tq.MonteCarloTree(5, random_state=s).fit(FIGURE_2).tree_ for s in range(study.count(30))
    ]
    trees = {"random": random[0], "stage-wise": stagewise(FIGURE_2, 5)}
    for ax, (name, tree) in zip(study.panels(2), trees.items()):
        tq.plot.tree(tree, FIGURE_2, ax=ax).set_title(name)
    study.save("figure-02")
    print("random trees of 5 branches:", mean([distance(tree, FIGURE_2) for tree in random]))
    print({name: round(distance(tree, FIGURE_2), 4) for name, tree in trees.items()})
    rows = {
        b: {name: tq.reference_distance(tree, FIGURE_2, [b]).item() for name, tree in trees.items()}
        for b in study.some([2, 4, 8, 16, 32, 64])
    }
    study.curves("figures-03-04", ("branches of the reference", "distance to the reference", rows))


def figures_8_to_10(study):
    """Figures 8 to 10: bound (7) by dimension, height, multiplier and branching"""
    base = {"D": 2, "T": 3, "lambda": 10, "b": 2}
    tables = []
    gaps = []
    for name, grid in {
        "D": [1, 2, 4, 8],
        "T": [2, 3, 4, 5],
        "lambda": [10, 20, 40],
        "b": [2, 3, 4],
    }.items():
        rows = {}
        for value in study.some(grid):
            width, height, multiplier, branches = (base | {name: value}).values()
            bounds = []
            for seed in range(study.count(8)):
                process = table_1_process(np.random.default_rng(seed), width, height, multiplier)
                start = stagewise(process, branches)
                trees = [
                    start,
                    *(algorithm_1(process, start, seed, update=x) for x in ("current", "all")),
                ]
                bounds.append([bound(tree, process) for tree in trees])
            gaps += [(fast / plain - 1, full / fast - 1) for plain, fast, full in bounds]
            rows[value] = dict(zip(("stage-wise", "current", "all"), np.median(bounds, axis=0)))
        tables.append((name, "median bound (7)", rows))
    study.curves("figures-08-10", *tables)
    for name, gap in zip(("'current' over stage-wise", "'all' over 'current'"), np.array(gaps).T):
        print(f"{name}: higher in {(gap > 0).sum()} of {len(gap)}, median {np.median(gap):+.2%}")


def figures_11_and_12(study):
    """Figures 11 and 12: the bounds' terms, and one of nine components"""
    process = table_1_process(np.random.default_rng(0), 9, 3 if study.quick else 4, 10)
    trees = {"stage-wise": stagewise(process, 2)}
    trees["Algorithm 1"] = algorithm_1(process, trees["stage-wise"])
    terms = {name: tq.lipschitz_bound(tree, process).term for name, tree in trees.items()}
    terms["Algorithm 1, (14)"] = tq.lipschitz_bound(trees["Algorithm 1"], process, joint=True).term
    rows = {
        t + 1: {name: float(x[t]) for name, x in terms.items()} for t in range(process.n_stages)
    }
    study.curves("figure-11", ("stage", "term of the bound", rows))
    for ax, (name, tree) in zip(study.panels(2), trees.items()):
        tq.plot.tree(tree, ax=ax).set_title(name)
    study.save("figure-12")
    moved = (trees["Algorithm 1"].value - trees["stage-wise"].value).std() / np.diag(
        process.cov
    ).mean() ** 0.5
    print(f"values move by {float(moved):.1%} of the process's standard deviation")


def figures_13_and_14(study):
    """Figures 13 and 14: bounds around the distance, random trees, saturation"""
    tree = stagewise(FIGURE_2, 3)
    fixed = {
        "path error": path_error(tree, FIGURE_2),
        "exact": distance(tree, FIGURE_2),
        "bound (7)": bound(tree, FIGURE_2),
    }
    rows = {
        b: fixed | {"estimate": tq.reference_distance(tree, FIGURE_2, [b]).item()}
        for b in study.some([2, 5, 10, 20, 40])
    }
    study.curves("figure-13", ("branches of the reference", "distance", rows))
    for label in ("Figure 2's process", "Table 1's processes"):
        gains = []
        for seed in range(study.count(40)):
            rng = np.random.default_rng(seed)
            process = FIGURE_2 if "2" in label else table_1_process(rng, rng.integers(1, 11), 3, 10)
            start = tq.MonteCarloTree(3, random_state=seed).fit(process).tree_
            after = [
                distance(algorithm_1(process, start, seed, update=x), process)
                for x in ("current", "all")
            ]
            gains.append(1 - np.array(after) / distance(start, process))
        print(
            f"gain on random trees, {label}:",
            *(f"{x} {mean(g, '.1%')}" for x, g in zip(("current", "all"), np.array(gains).T)),
        )
    by_branches = {
        b: {"Algorithm 1": distance(algorithm_1(FIGURE_2, stagewise(FIGURE_2, b)), FIGURE_2)}
        for b in study.some([1, 2, 3, 5, 10, 20])
    }
    by_samples = {
        power: {
            "Algorithm 1": np.mean(
                [
                    distance(algorithm_1(FIGURE_2, tree, s, n_samples=10**power), FIGURE_2)
                    for s in range(study.count(10))
                ]
            )
        }
        for power in study.some(range(1, 6))
    }
    study.curves(
        "figure-14",
        ("branches", "nested distance", by_branches),
        ("log10 of the samples", "nested distance", by_samples),
    )


def table_1_case(seed, quick):
    rng = np.random.default_rng(seed)
    width, height, branches = (2, 2, 2) if quick else map(int, rng.integers([1, 2, 2], [11, 5, 6]))
    return table_1_process(rng, width, height, rng.choice([10, 20, 30])), branches, rng


def gaussian_ratios(seed, quick):
    process, branches, rng = table_1_case(seed, quick)
    starts = stagewise(process, branches), approximated(process, branches, rng, SAMPLES)
    pairs = [(start, algorithm_1(process, start, seed)) for start in starts]
    pairs.append((starts[0], algorithm_1(process, starts[0], seed, update="all")))
    pairs.append((starts[0], tq.NestedDistanceTree(branches).fit(process).tree_))
    figures = {id(tree): tree for pair in pairs for tree in pair}
    figures = {
        key: np.array([f(tree, process) for f in (bound, path_error, distance)])
        for key, tree in figures.items()
    }
    return [figures[id(after)] / figures[id(before)] for before, after in pairs]


def lognormal_ratios(seed, quick):
    logs, branches, _ = table_1_case(seed, quick)
    # Variances of 10 to 30 in the exponent would put all the mass beyond any sample.
    process = LognormalProcess(logs.mean / 100, logs.cov / 500)
    start = stagewise(process, branches, log_space=True)
    trees = start, algorithm_1(process, start, seed, log_space=True)
    before, after = (
        np.array([path_error(x, process), float(tq.evaluate(x, process, 2, 0, n_paths=256).upper)])
        for x in trees
    )
    return [after / before]


def win_rates(study):
    """Table 1, Figures 14c and 15: how often Algorithm 1 wins (and its median ratio)"""
    gaussian = [
        "current / converged",
        "current / approximated",
        "all / converged",
        "NestedDistanceTree / converged",
    ]
    for case, names, measures in (
        (gaussian_ratios, gaussian, "bound (7), path error, nested distance"),
        (
            lognormal_ratios,
            ["lognormal, current / converged"],
            "path error, upper bound of evaluate",
        ),
    ):
        calls = (joblib.delayed(case)(seed, study.quick) for seed in range(study.count(100)))
        ratios = np.array(joblib.Parallel(1 if study.quick else -1)(calls))
        print(f"{len(ratios)} processes: {measures}")
        for name, table in zip(names, ratios.swapaxes(0, 1)):
            print(
                f"  {name:32}",
                *(f"{mean(x < 1 - 1e-6, '.0%')} ({np.median(x):.4f})  " for x in table.T),
            )
        ax = study.panels(1)[0]
        ax.boxplot(
            ratios[:, :, -1], tick_labels=[name.replace(" / ", "\nover\n") for name in names]
        )
        ax.set_ylabel("ratio of nested distances")
        study.save("figure-14c" if case is gaussian_ratios else "figure-15")


EXPERIMENTS = (figures_2_to_4, figures_8_to_10, figures_11_and_12, figures_13_and_14, win_rates)
