"""How good the trees and the bracket are: python tests/benchmarks/quality.py [section ...]"""

import warnings
from functools import partial

from harness import duration, heading, main, row, timed  # isort: skip

import numpy as np
from scipy import integrate, stats

import treequant as tq
from cases import (
    Counts,
    Finite,
    Hidden,
    Rain,
    RunningMaximum,
    Shocks,
    Volatile,
    geometric_walk,
    leading_indicator,
    random_gaussian,
    random_lattice,
    random_tree,
    random_walk,
    two_regimes,
)
from treequant.construction.sizing import _builders

ESTIMATORS = (tq.MonteCarloTree, tq.StagewiseKWTree, tq.ForwardBackwardTree, tq.NestedDistanceTree)


def exact(estimator, process, fitted_to=None):
    return -estimator.fit(fitted_to or process).score(process)


def mean(values, digits=4):
    return f"{np.mean(values):.{digits}f} ± {stats.sem(values):.{digits}f}"


def gaussian():
    heading("Gaussian processes, by the exact formula", "case", "nested distance")
    process, seeds = leading_indicator(), range(10)
    row("leading indicator, stage-wise", f"{exact(tq.StagewiseKWTree(3), process):.4f}")
    row(
        "Algorithm 1, 10 seeds",
        mean([exact(tq.ForwardBackwardTree(3, random_state=s), process) for s in seeds]),
    )
    row("`NestedDistanceTree`", f"{exact(tq.NestedDistanceTree(3), process):.4f}")
    sampled = [
        exact(tq.NestedDistanceTree(3, random_state=s), process, Hidden(process)) for s in seeds
    ]
    row("the same from its sampler alone, 10 seeds", f"{mean(sampled)} (worst {max(sampled):.4f})")
    walk = random_walk(6)
    for name, estimator in {
        "random walk, 6 stages, 3 branches": tq.StagewiseKWTree(3),
        "branching (5, 4, 3, 3, 2, 2)": tq.StagewiseKWTree((5, 4, 3, 3, 2, 2)),
        "`max_leaves=729`": tq.NestedDistanceTree(max_leaves=729),
        "`max_leaves=729, match_moments=True`": tq.NestedDistanceTree(
            max_leaves=729, match_moments=True
        ),
    }.items():
        row(name, f"{exact(estimator, walk):.4f}")


def random_gaussians():
    heading(
        "40 random Gaussian processes: `NestedDistanceTree` over the other",
        "components",
        "other",
        "least",
        "median",
        "greatest",
    )
    rng = np.random.default_rng(0)
    for label, widths in (("1", (1, 2)), ("2 to 5", (2, 6))):
        table = []
        for seed in range(40):
            process, count = (
                random_gaussian(rng, rng.integers(2, 5), rng.integers(*widths)),
                int(rng.integers(2, 6)),
            )
            table.append([exact(x(count, random_state=seed), process) for x in ESTIMATORS[1:]])
        for name, ratios in zip(("stage-wise", "Algorithm 1"), (np.array(table)[:, 2:] / table).T):
            row(label, name, *(f"{x:.7f}" for x in np.quantile(ratios, [0, 0.5, 1])))


def bracket():
    columns = (
        "components",
        "lowest lower",
        "median lower",
        "median upper",
        "highest upper",
        "largest standard error",
    )
    heading("The bracket on 20 hidden Gaussian processes each, against the exact value", *columns)
    rng = np.random.default_rng(0)
    for width in (1, 2, 3):
        figures = []
        for seed in range(20):
            process = random_gaussian(rng, rng.integers(2, 5), width)
            estimator = ESTIMATORS[1 + seed % 3](int(rng.integers(2, 6)), random_state=seed)
            value = exact(estimator, process)
            result = tq.evaluate(estimator.tree_, Hidden(process), random_state=seed) / value
            figures.append([result.lower - 1, result.upper - 1, result.standard_error])
        low, high, error = np.array(figures).T
        row(
            width,
            *(f"{x:+.2%}" for x in (low.min(), np.median(low), np.median(high), high.max())),
            f"{error.max():.2%}",
        )


def other_processes():
    heading(
        "Other processes: 4 stages, 3 branches",
        "process",
        "estimator",
        "order 2",
        "fit",
        "order 1",
        "fit",
    )
    processes = {
        "lognormal": geometric_walk(4),
        "two regimes": two_regimes(),
        "running maximum": RunningMaximum(),
    }
    for name, process in processes.items():
        tables = []
        for order in (2, 1):
            estimators = {x.__name__: x(3, order=order) for x in ESTIMATORS}
            tq.compare(estimators, process, n_paths=2)  # compiles
            tables.append(tq.compare(estimators, process, random_state=0, n_paths=1024))
        for estimator in estimators:
            cells = []
            for x in (table.sel(estimator=estimator) for table in tables):
                cells += [
                    f"{x.lower:.3f} to {x.upper:.3f} ± {x.standard_error:.3f}",
                    duration(float(x.fit_time)),
                ]
            row(name, f"`{estimator}`", *cells)


def finite_processes():
    heading(
        "40 random finite trees and chains behind a bare sampler",
        "order",
        "truth inside",
        "median width",
        "worst width",
        "above 25 %",
        "widest, as a share of the mean path's distance",
    )
    for order in (1, 2):
        rng, figures = np.random.default_rng(order), []
        for seed in range(40):
            stages, width = rng.integers(2, 6), rng.integers(1, 3)
            source = (
                random_tree(rng, stages, width, 4)
                if seed % 2
                else random_lattice(rng, stages, width, 5)
            )
            process = Hidden(Finite(source))
            tree = tq.StagewiseKWTree(2, order=order, random_state=seed).fit(process).tree_
            x, truth = (
                tq.evaluate(tree, process, order, seed),
                tq.nested_distance(source, tree, order),
            )
            slack, gap = 3 * x.standard_error + 1e-9, float(x.upper - x.lower)
            inside = x.lower - slack <= truth <= x.upper + slack
            figures.append(
                [inside, gap / (float(x.upper) or 1), gap / (float(x.mean_path_distance) or 1)]
            )
        inside, width, share = np.array(figures).T
        row(
            order,
            f"{inside.sum():.0f}",
            f"{np.median(width):.1%}",
            f"{width.max():.1%}",
            (width > 0.25).sum(),
            f"{share.max():.1%}",
        )


def rough_processes():
    heading("4 stages, 3 branches, order 2", "process", "bracket", "width", "time")
    for name, process in {
        "lognormal": geometric_walk(4),
        "running maximum": RunningMaximum(),
        "two regimes": two_regimes(),
        "rainfall": Rain(),
        "Poisson counts": Counts(),
        "volatility that follows the last return": Volatile(),
        "Student t steps, 3 degrees of freedom": Shocks(lambda rng, n: rng.standard_t(3, n), 4),
        "jumps of 50 deviations, 1 in 500": Shocks(
            lambda rng, n: rng.normal(size=n) + 50 * (rng.random(n) < 0.002), 4
        ),
    }.items():
        tree = tq.NestedDistanceTree(3, random_state=0).fit(process).tree_
        seconds, x = timed(partial(tq.evaluate, tree, process, random_state=0))
        figures = f"{x.lower:.3f} to {x.upper:.3f} ± {x.standard_error:.3f}"
        row(name, figures, f"{1 - x.lower / x.upper:.1%}", duration(seconds))


def reduction():
    heading(
        "Reducing 10,000 leaves to 81",
        "source",
        "stage-wise clustering",
        "before the improvement",
        "after",
        "time",
    )

    for name, process in {
        "random walk": random_walk(4),
        "leading indicator": leading_indicator(),
    }.items():
        source, estimator = (
            tq.MonteCarloTree(10, random_state=0).fit(process).tree_,
            tq.NestedDistanceTree(3, random_state=0),
        )
        after, improve = exact(estimator, source), _builders.improve
        seconds = timed(lambda e=estimator, s=source: e.fit(s))[0]
        _builders.improve = lambda levels, *_: levels
        before, _builders.improve = exact(estimator, source), improve
        plain = exact(tq.StagewiseKWTree(3, random_state=0), source)
        row(name, *(f"{x:.4f}" for x in (plain, before, after)), duration(seconds))


def lattice():
    heading(
        "The lattice of 3, 4 and 5 states for a random walk",
        "marginal error, by quadrature, 10 seeds",
        "worst",
    )
    grid, errors = np.linspace(-15, 15, 60_001), []
    for seed in range(10):
        fitted = tq.MarkovLattice((3, 4, 5), random_state=seed).fit(random_walk(3))
        gaps = (
            np.nanmin((grid[:, None] - x) ** 2, axis=1)
            for x in fitted.lattice_.value.values[..., 0]
        )
        costs = (gap * stats.norm.pdf(grid, 0, np.sqrt(t + 1)) for t, gap in enumerate(gaps))
        errors.append(np.sqrt(integrate.trapezoid(sum(costs), grid)))
    row(mean(errors, 5), f"{max(errors):.5f}")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "At stage")
    main(
        [
            gaussian,
            random_gaussians,
            bracket,
            finite_processes,
            rough_processes,
            other_processes,
            reduction,
            lattice,
        ]
    )
