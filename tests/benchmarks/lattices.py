"""The lattices' distances and decisions. Takes a folder with brazil/ (MSPPy) and jade/ in it."""

import sys
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
from quantecon.markov import rouwenhorst, tauchen

import harness
import treequant as tq
from cases import ELNINO, Hidden, arma, lattice_of
from hydro import DISCOUNT, systems
from inflows import new_zealand_years, published_model
from reservoir import Reservoir
from treequant_plugins import CopulaModel, GaussianModel, GaussianProcess

MEMORIES = {"AR(2): 1.5, −0.6": ([1.5, -0.6], 0.0), "ARMA: 0.9, −0.6": ([0.9], -0.6)}


def spread(sample, digits=3):
    return (
        f"{np.mean(sample):.{digits}f} ± {np.std(sample, ddof=1) / np.sqrt(len(sample)):.{digits}f}"
    )


def brackets():
    harness.heading("The bracket of a lattice", "process", "size", "bracket", "width", "time")
    years = tq.read_paths(ELNINO)
    gaussian, copula = (model.fit(years).process_ for model in (GaussianModel(), CopulaModel()))
    for name, process, states in [
        ("El Niño, Gaussian behind a sampler", Hidden(gaussian), 12),
        ("El Niño, copula", copula, 12),
        ("MSPPy's inflows", published_model(FOLDER / "brazil", 60), 30),
    ]:
        lattice = tq.NestedDistanceLattice(states, random_state=0).fit(process).lattice_
        seconds, score = harness.timed(partial(tq.evaluate, lattice, process, random_state=0))
        low, high, error = (float(score[x]) for x in ("lower", "upper", "standard_error"))
        digits = 0 if high > 100 else 2
        harness.row(
            name,
            f"{process.n_stages} × {states}",
            f"{low:,.{digits}f} to {high:,.{digits}f} ± {error:,.{digits}f}",
            f"{1 - low / high:.0%}",
            harness.duration(seconds),
        )


def distances():
    columns = "`MarkovLattice`", "`NestedDistanceLattice`", "from the sampler alone"
    harness.heading("Nested distance: 24 stages, 50 states, 5 seeds", "process", *columns)
    for name, parameters in (MEMORIES | {"AR(1): 0.8": ([0.8], 0.0)}).items():
        process = arma(24, *parameters)
        fits = (
            (tq.MarkovLattice, process),
            (tq.NestedDistanceLattice, process),
            (tq.NestedDistanceLattice, Hidden(process)),
        )
        table = [
            [
                tq.evaluate(kind(50, random_state=s).fit(source).lattice_, process).upper
                for s in range(5)
            ]
            for kind, source in fits
        ]
        harness.row(name, *map(spread, table))


def reservoir():
    columns = "optimal cost", "`MarkovLattice`", "`NestedDistanceLattice`", 'with `"marginals"`'
    harness.heading("A reservoir's regret: 24 stages, 30 states", "process", *columns)
    for name, parameters in MEMORIES.items():
        problem = Reservoir(*parameters)
        estimators = [
            tq.MarkovLattice(30, random_state=0),
            tq.NestedDistanceLattice(30, random_state=0),
            tq.NestedDistanceLattice(30, match_moments="marginals", random_state=0),
        ]
        regrets = (spread(problem.regret(x.fit(problem.process)), 4) for x in estimators)
        harness.row(name, spread(problem.best, 2), *regrets)


def chains():
    columns = "variance", "autocorrelation", "nested distance"
    harness.heading("A stationary AR(1) of 0.9: 24 stages, 9 states", "chain", *columns)
    lags = np.abs(np.subtract.outer(range(24), range(24)))
    process, lattices = GaussianProcess(np.zeros(24), 0.9**lags), {}
    for name, make in (("Tauchen", tauchen), ("Rouwenhorst", rouwenhorst)):
        chain = make(9, 0.9, np.sqrt(1 - 0.9**2))
        lattices[name] = lattice_of(
            [chain.state_values] * 24, [chain.stationary_distributions, *[chain.P] * 23]
        )
    for name, estimator in {
        "`MarkovLattice`": tq.MarkovLattice(9),
        "`NestedDistanceLattice`": tq.NestedDistanceLattice(9),
        'with `"marginals"`': tq.NestedDistanceLattice(9, match_moments="marginals"),
    }.items():
        lattices[name] = estimator.set_params(random_state=0).fit(process).lattice_
    for name, lattice in lattices.items():
        own = tq.diagnose(lattice, process).sel(of="result", lag=1)
        figures = (
            own.variance.mean(),
            own.autocorrelation.mean(),
            tq.evaluate(lattice, process).upper,
        )
        harness.row(name, *(f"{float(x):.3f}" for x in figures))


def inflow_figures(paths):
    """Over the last four years: the variance of the annual total, and mean autocorrelations."""
    years = paths[:, -48:].reshape(len(paths), 4, -1).sum(axis=2)
    scores = (paths - paths.mean(axis=0)) / paths.std(axis=0)
    return years.var(axis=0).mean(), [
        (scores[:, -48:] * scores[:, -48 - lag : -lag]).mean() for lag in (1, 2, 3)
    ]


def inflows():
    columns = "annual variance ÷ the model's", "autocorrelation, lags 1 to 3", "least value"
    harness.heading("MSPPy's inflow model: 59 stages, 50 states", "source", *columns)
    process = published_model(FOLDER / "brazil", 59)
    sources = {"the model": process.sample(100_000, 1)}
    for name, estimator in {
        "`MarkovLattice`": tq.MarkovLattice(50),
        "`NestedDistanceLattice`": tq.NestedDistanceLattice(50),
        'with `"marginals"`': tq.NestedDistanceLattice(50, match_moments="marginals"),
    }.items():
        sources[name] = tq.sample(
            estimator.set_params(random_state=0).fit(process).lattice_, 100_000, 1
        ).values
    truth = inflow_figures(sources["the model"])[0]
    for name, paths in sources.items():
        variance, lags = inflow_figures(paths)
        harness.row(
            name,
            f"{variance / truth:.2f}",
            ", ".join(f"{x:.3f}" for x in lags),
            f"{paths.min():.0f}",
        )


def _percent(costs, best):
    return 100 * (costs - best) / best.mean()


def _policy_costs(estimator, reservoirs, paths):
    states = tq.locate(estimator.lattice_, paths)
    return sum(own.run(estimator.lattice_, paths, states) for own in reservoirs)


def hydro_systems():
    """The best policy is that of 100 states for each reservoir's own inflow alone."""
    process = published_model(FOLDER / "brazil", 60)
    paths = process.sample(5000, 1)
    plants = systems(paths)
    options = {"n_samples": 30_000, "random_state": 0}

    @cache
    def fine(shares):
        return tq.NestedDistanceLattice(100, component_weights=[shares], **options).fit(process)

    best = {
        name: sum(_policy_costs(fine(tuple(own.shares)), [own], paths) for own in reservoirs)
        for name, reservoirs in plants.items()
    }
    matched = partial(tq.NestedDistanceLattice, match_moments="marginals")
    kinds = {
        "`MarkovLattice`": tq.MarkovLattice,
        "`NestedDistanceLattice`": tq.NestedDistanceLattice,
        'with `"marginals"`': matched,
    }
    rows = [(count, *kind) for count in (10, 30, 100) for kind in kinds.items()]
    rows.insert(6, (30, 'and weighted to the `"sum"`', partial(matched, component_weights="sum")))
    harness.heading("Regret of a hydro policy, in %", "states", "lattice", *plants)
    for count, label, kind in rows:
        estimator = kind(count, **options).fit(process)
        regrets = (_percent(_policy_costs(estimator, plants[x], paths), best[x]) for x in plants)
        harness.row(count, label, *(spread(own, 2) for own in regrets))


def cycles():
    """Both policies see no end within the 10 years that are costed."""
    process = published_model(FOLDER / "brazil", 60)
    paths = published_model(FOLDER / "brazil", 120).sample(3000, 1)
    reservoir = systems(paths)["pooled"][0]._replace(months=24)
    options = {"n_samples": 30_000, "random_state": 0}
    long = tq.NestedDistanceLattice(60, component_weights="sum", **options | {"n_samples": 20_000})
    lattice = long.fit(published_model(FOLDER / "brazil", 240)).lattice_
    ahead = reservoir.values(lattice)[0]

    def costs(own, states):
        spent, storage = reservoir.costs(own, paths, states)
        later = ahead[119][tq.locate(lattice, paths)[:, -1]]
        return spent + DISCOUNT**119 * reservoir.later(later, storage)

    best = costs(ahead, tq.locate(lattice, paths))
    columns = "weights", "regret in %", "correlation of the total across the wrap", "the process's"
    harness.heading("A cycle of 12 months and 30 states, for 24 months of storage", *columns)
    for weights in (None, "sum"):
        estimator = tq.NestedDistanceLattice(
            30, match_moments="marginals", component_weights=weights, cycle=12, **options
        )
        cycle = estimator.fit(process).lattice_
        own = costs(reservoir.cyclic_values(cycle), tq.locate(cycle, paths))
        drawn = tq.sample(cycle, 20_000, 0, n_stages=49).values, process.sample(20_000, 2)
        across = (np.corrcoef(x[:, 47:49].sum(axis=2).T)[0, 1] for x in drawn)
        harness.row(
            weights or "none", spread(_percent(own, best), 2), *(f"{x:.2f}" for x in across)
        )


def new_zealand():
    years = new_zealand_years(FOLDER)
    harness.heading("New Zealand, copula, 30 states", "lattice", "annual variance ÷ the model's")
    for name, mode in (("`NestedDistanceLattice`", False), ('with `"marginals"`', "marginals")):
        estimator = tq.NestedDistanceLattice(
            30, model="copula", match_moments=mode, n_samples=10_000, random_state=0
        ).fit(years)
        drawn = tq.sample(estimator.lattice_, 10_000, 0).values, estimator.process_.sample(4000, 1)
        own, truth = (x.sum(axis=(1, 2)).var() for x in drawn)
        harness.row(name, f"{own / truth:.2f} ± {own / truth * np.sqrt(2 / 10_000 + 2 / 4000):.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    FOLDER = Path(sys.argv.pop(1))
    harness.main(
        [hydro_systems, cycles, new_zealand, reservoir, chains, inflows, distances, brackets]
    )
