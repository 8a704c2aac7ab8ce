"""The regret of two-stage decisions from scenarios chosen by cost. Takes a folder with tsam/."""

import sys
import warnings
from functools import cache

import numpy as np
import xarray as xr

import harness
import peers
import treequant as tq
from decisions import with_error
from two_stage import CapacityPlan, all_cases

SEEDS, ROUNDS = 8, 12
# A regret below this, in %, counts as this in a geometric mean, which a zero would otherwise rule.
FLOOR = 0.01


def by_distance(case, paths, count, mode, seed, **options):
    options |= {"blocks": paths.shape[1], "model": "empirical", "component_weights": "standardize"}
    estimator = tq.NestedDistanceTree(count, match_moments=mode, random_state=seed, **options)
    return case.solve(estimator.fit(paths).tree_)


def monte_carlo(case, paths, count, seed):
    return case.best(np.random.default_rng(seed).choice(paths, count))


def unmatched(case, paths, count, seed):
    return by_distance(case, paths, count, False, seed)


def marginals(case, paths, count, seed):
    return by_distance(case, paths, count, "marginals", seed)


def reseeded(case, paths, count, seed):
    """Spend as many solves on the two kinds of tree, and keep the best decision."""
    rng = np.random.default_rng(seed)
    tried = [kind(case, paths, count, rng) for kind in (unmatched, marginals) * (ROUNDS // 2)]
    return min(tried, key=lambda decision: case.objective(decision, paths))


def by_cost(case, paths, count, seed):
    estimator = tq.ProblemDrivenTree(count, problem=case.problem, rounds=ROUNDS, random_state=seed)
    return estimator.fit(paths).decision_


def larger(times):
    return lambda case, paths, count, seed: marginals(case, paths, times * count, seed)


METHODS = {
    "Monte Carlo": monte_carlo,
    "`False`": unmatched,
    '`"marginals"`': marginals,
    "reseeded": reseeded,
    "by cost": by_cost,
}


def rows():
    for name, (case, counts) in all_cases(FOLDER).items():
        for count in counts:
            yield name, case, count


def regrets(method, case, count, seeds=SEEDS):
    return [max(case.regret(method(case, case.paths, count, x)), 0) for x in range(seeds)]


@cache
def chosen_by_cost(name, count):
    return regrets(by_cost, all_cases(FOLDER)[name][0], count, 2 * SEEDS)


def geometric(means):
    return np.exp(np.log(np.maximum(means, FLOOR)).mean(axis=0))


def regret():
    harness.heading("Regret in %", "problem", "scenarios", *METHODS)
    means = []
    for name, case, count in rows():
        table = [regrets(monte_carlo, case, count, 8 * SEEDS)]
        table += [regrets(method, case, count) for method in (unmatched, marginals, reseeded)]
        table.append(chosen_by_cost(name, count))
        harness.row(name, count, *map(with_error, table))
        means.append(list(map(np.mean, table)))
    overall = geometric(means)
    harness.row(
        "geometric mean, over Monte Carlo's", "", *(f"{x / overall[0]:.3f}" for x in overall)
    )
    better = geometric(np.array(means)[:, 1:3].min(axis=1))
    print(f"\nBy cost, over the better of False and marginals: {overall[-1] / better:.2f}")
    print(f"By cost, over reseeded: {overall[-1] / overall[-2]:.2f}")


def rivals():
    columns = "by cost", "one tree, 4 times the size", "12 times", "tsam", "copula-scengen"
    harness.heading("Larger trees and peers: regret in %", "problem", "scenarios", *columns)
    for name, case, count in rows():
        cells = [with_error(chosen_by_cost(name, count))]
        for times in (4, 12):
            fits = times * count < len(case.paths)
            cells.append(
                with_error(regrets(larger(times), case, count, 4)) if fits else "all paths"
            )
        cells.append(f"{case.regret(case.decide(*peers.typical_periods(case.paths, count))):.3g}")
        if case.paths[0].size <= peers.COPULA_SCENGEN_VALUES:
            scenarios = peers.copula_scenarios(case.paths, count)
            cells.append(f"{case.regret(case.decide(*scenarios)):.3g}")
        else:
            cells.append("not run")
        harness.row(name, count, *cells)


def held_out():
    """Regret here is beside the decision from all the paths seen, so it may be negative."""
    methods = {name: METHODS[name] for name in ("Monte Carlo", '`"marginals"`', "by cost")}
    harness.heading("Held out: regret in %", "problem", "scenarios", *methods)
    for name, case, count in rows():
        table = []
        for seed in range(SEEDS):
            if not seed or not case.drawn:
                seen, unseen = case.split(seed)
                reference = case.objective(case.best(seen), unseen)
            decisions = (method(case, seen, count, seed) for method in methods.values())
            table.append([100 * (case.objective(x, unseen) / reference - 1) for x in decisions])
        harness.row(name, count, *map(with_error, np.transpose(table)))


def extremes():
    harness.heading("The capacity plan on 20 days: regret in %", "days chosen by", "regret")
    case = CapacityPlan(FOLDER)
    days = xr.DataArray(case.paths, {"component": case.COMPONENTS}, ("path", "stage", "component"))
    two = {"load": "max", "wind": "min_mean"}

    def dark_and_calm(paths):
        """The four days on which 2,000 MW of sun and 1,000 of wind leave the most load."""
        return (paths.values @ [-2000, -1000, 1]).sum(axis=1).argsort()[-4:]

    for name, method in METHODS.items():
        harness.row(name, with_error(regrets(method, case, 20)))
    for name, kinds in {"two extremes": two, "four dark, calm days": dark_and_calm}.items():
        for mode in (False, "marginals"):
            decisions = (by_distance(case, days, 20, mode, x, extremes=kinds) for x in range(SEEDS))
            harness.row(f"{name}, `{mode}`", with_error(list(map(case.regret, decisions))))
        kept = tq.select_scenarios(days, 20, component_weights="standardize", extremes=kinds)
        harness.row(f"{name}, `select_scenarios`", f"{case.regret(case.solve(kept)):.3g}")
    for name, kinds in {
        "": None,
        ", two extremes": {"max_value": ["load"], "min_period": ["wind"]},
    }.items():
        periods = peers.typical_periods(case.paths, 20, case.COMPONENTS, kinds)
        harness.row(f"tsam{name}", f"{case.regret(case.decide(*periods)):.3g}")


def own_time():
    columns = "scenarios", "a round", "unmatched empirical fit", "ratio"
    harness.heading("Our own time, at 10,000 paths of 100 values", *columns)
    paths = np.exp(0.1 * np.random.default_rng(0).normal(size=(10_000, 25, 4)).cumsum(axis=1))

    def solve(tree):
        matrix = tq.scenarios(tree)
        return matrix.probability.values @ matrix.value.values.max(axis=1)

    problem = tq.Problem(solve, lambda size, own: np.abs(own.values.max(axis=1) - size).sum(axis=1))
    for count in (10, 50):
        ours = tq.ProblemDrivenTree(count, problem=problem, patience=ROUNDS, random_state=0)
        plain = tq.NestedDistanceTree(count, blocks=25, model="empirical", random_state=0)
        whole, one = harness.race(lambda x=ours: x.fit(paths), lambda x=plain: x.fit(paths))
        times = whole / ROUNDS, one
        harness.row(count, *map(harness.duration, times), f"{times[0] / one:.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    FOLDER = sys.argv.pop(1)
    harness.main([regret, rivals, held_out, extremes, own_time])
