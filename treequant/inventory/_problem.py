"""The inventory problem: on a tree, in closed form, and on fresh paths."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from treequant._support._checks import Array
from treequant._support._random import RandomState
from treequant._support._warnings import warn
from treequant.distance._path_errors import paths_like, track
from treequant.inventory._program import InventoryProgram
from treequant.inventory._terms import Terms
from treequant.numerics._estimate import Estimate
from treequant.numerics._normal import normal_density
from treequant.process._process import Process
from treequant.process.laws._choice import as_law
from treequant.process.laws._gaussian_form import GaussianForm
from treequant.process.laws._law import Law
from treequant.series._labels import Labels, stage_coordinates
from treequant.tree._dataset import from_dataset, to_dataset
from treequant.tree._levels import first_nodes


@dataclass(frozen=True, eq=False)
class InventoryProblem:
    """Order ahead at price 1 to meet uncertain demand, or in a rush at a higher price.

    This is the paper's problem (18). The objective, which is maximized, is the expected revenue,
    less the cost of all orders, plus the value of the stock retained at the end. The tree's
    components are the products.

    Each price and the retention is one number, one a stage, one a product (also as a dict by
    name), an array (stages, products), or a DataArray over ``stage`` and ``component``.

    Parameters
    ----------
    rush_price : float or array_like
        The price of covering a shortage at once; above 1.
    retention : float or array_like
        The share of a stage's leftover stock that reaches the next; from 0 to 1.
    capacity : float or array_like of shape (stages,), optional
        A limit on the stock carried in plus the arriving order, summed over the products.
    selling_price : float or array_like, optional
        All demand is met, so this adds to the objective and changes no decision.
    """

    rush_price: Any
    retention: Any
    capacity: Any = None
    selling_price: Any = None

    def solve(self, tree: xr.Dataset) -> xr.Dataset:
        """Solve the problem on a tree, as a sparse linear program, with HiGHS.

        Parameters
        ----------
        tree : xarray.Dataset
            Of demands.

        Returns
        -------
        xarray.Dataset
            The tree with ``objective`` and, over (node, component), ``order`` (placed at the node
            for the next stage; 0 at leaves), ``stock`` and ``shortage`` (0 at the root).
        """
        levels, labels = from_dataset(tree)
        tree = to_dataset(levels, labels)
        parent, stage, mass, value = (
            tree[x].values for x in ("parent", "stage", "probability", "value")
        )
        terms = Terms.of(self, labels, len(levels), value.shape[1])
        inner = parent[-1] + 1
        x = (
            InventoryProgram.build(terms, parent, stage, mass, value)
            .solve()
            .reshape(-1, value.shape[1])
        )
        order = np.pad(x[:inner], ((0, len(parent) - inner), (0, 0)))
        stock, shortage = (np.pad(part, ((1, 0), (0, 0))) for part in np.split(x[inner:], 2))
        gain = terms.selling_price[stage - 1] * np.nan_to_num(value) - order
        gain -= terms.rush_price[stage - 1] * shortage
        gain[inner:] += terms.retention[-1] * stock[inner:]
        decisions = {"order": order, "stock": stock, "shortage": shortage}
        variables = {name: (("node", "component"), array) for name, array in decisions.items()}
        return tree.assign(variables).assign(objective=mass @ gain.sum(axis=1))

    def exact_objective(self, process: Process) -> float:
        """Return the optimal value for Gaussian or lognormal demand without a capacity.

        The formula lets orders be negative. Where the optimal policy would use that, the value is
        only an upper bound, and a warning says so.

        Parameters
        ----------
        process : Process

        Returns
        -------
        float
        """
        law, form, terms, level, deviation = self._closed_form(process)
        z = ndtri(level)
        if form.log:
            mean = np.exp(form.mean + (form.factor**2).sum(axis=1).reshape(z.shape) / 2)
            lower_mean = mean * ndtr(z - deviation) / level
        else:
            mean = form.mean
            lower_mean = form.mean - deviation * normal_density(z) / level
        _warn_of_returns(law, form, terms, level, deviation)
        gain = (terms.selling_price - terms.rush_price) * mean + (terms.rush_price - 1) * lower_mean
        return float(gain.sum())

    def exact_policy(
        self,
        process: Process,
        X: Any = None,
        random_state: RandomState = None,
        *,
        n_paths: int = 100_000,
    ) -> xr.Dataset:
        """Run the optimal policy (19) for Gaussian or lognormal demand without a capacity.

        It orders up to the conditional quantile of level ``(h - 1) / (h - l)``, for rush price h
        and retention l, and orders nothing if the stock is above that.

        Parameters
        ----------
        process : Process
        X : paths, optional
            The demands to run it on; by default fresh paths of `process`.
        random_state : int, Generator or RandomState, optional
        n_paths : int, default=100000

        Returns
        -------
        xarray.Dataset
            As `out_of_sample` gives.
        """
        law, form, terms, level, deviation = self._closed_form(process)
        paths = paths_like(
            process if X is None else X, law.labels, level.shape, n_paths, random_state
        )
        return _simulate(terms, _targets(form, paths, deviation, level), paths, law.labels)

    def out_of_sample(
        self,
        solution: xr.Dataset,
        X: Any,
        random_state: RandomState = None,
        *,
        n_paths: int = 100_000,
    ) -> xr.Dataset:
        """Run a tree's policy on fresh paths.

        A path moves to the nearest child at each stage, and orders up to what its node has on hand
        after ordering, as far as the capacity allows.

        Parameters
        ----------
        solution : xarray.Dataset
            From `solve`.
        X : Process or paths
        random_state : int, Generator or RandomState, optional
        n_paths : int, default=100000
            How many paths to draw from a process.

        Returns
        -------
        xarray.Dataset
            ``objective``, the mean of each path's ``profit``, with its ``standard_error``; and over
            (path, stage, component) the ``demand``, the ``order`` that arrives for it, and the
            ``stock`` and ``shortage`` after it.
        """
        levels, labels = from_dataset(solution)
        if "order" not in solution.variables:
            raise ValueError("Pass the Dataset that solve returns, not the tree itself.")
        shape = (len(levels), levels[0].value.shape[1])
        terms = Terms.of(self, labels, *shape)
        paths = paths_like(X, labels, shape, n_paths, random_state)
        order, stock = (solution[name].transpose("node", ...).values for name in ("order", "stock"))
        on_hand = order + terms.retention[solution["stage"].values - 1] * stock
        nodes = np.pad(
            track(levels, paths, np.ones(shape[1]), labels.blocks) + first_nodes(levels),
            ((0, 0), (1, 0)),
        )
        return _simulate(terms, on_hand[nodes[:, :-1]], paths, labels)

    def _closed_form(self, process: Process) -> tuple[Law, GaussianForm, Terms, Array, Array]:
        """Return also the service levels and conditional deviations, (stages, products)."""
        law = as_law(process)
        if law.form is None or self.capacity is not None:
            raise ValueError(
                "The closed form needs Gaussian or lognormal demand and no capacity. Use solve "
                "on a tree, and out_of_sample."
            )
        stages, products = law.n_stages, law.n_components
        terms = Terms.of(self, law.labels, stages, products)
        if terms.retention.max() == 1:
            raise ValueError(
                "With retention 1 stock costs nothing and no order is optimal. Lower it."
            )
        blocks = np.einsum("tdte->tde", law.form.factor.reshape(stages, products, stages, products))
        level = (terms.rush_price - 1) / (terms.rush_price - terms.retention)
        return law, law.form, terms, level, np.linalg.norm(blocks, axis=2)


def _warn_of_returns(
    law: Law, form: GaussianForm, terms: Terms, level: Array, deviation: Array
) -> None:
    """Warn if the formula's policy needs negative orders on some simulated paths."""
    paths = law.paths(4096, np.random.default_rng(0))
    targets = _targets(form, paths, deviation, level)
    carried = terms.retention[:-1] * (targets - paths).clip(0)[:, :-1]
    returns = (targets[:, 0] < 0).any(axis=1) | (targets[:, 1:] < carried).any(axis=(1, 2))
    if returns.any():
        warn(
            f"On about {returns.mean():.2%} of paths the formula's policy returns stock, which the "
            "problem forbids, so this is an upper bound on the optimal value."
        )


def _targets(form: GaussianForm, paths: Array, deviation: Array, level: Array) -> Array:
    """Return the conditional quantile of each stage's demand, given the path before it."""
    means = np.stack([form.conditional(paths[:, :t])[0] for t in range(len(level))], axis=1)
    quantiles = means + deviation * ndtri(level)
    return np.exp(quantiles) if form.log else quantiles


def _simulate(terms: Terms, targets: Array, demand: Array, labels: Labels) -> xr.Dataset:
    """Order up to the targets, (paths, stages, products), and return what comes of it."""
    order = np.empty_like(demand)
    net = np.empty_like(demand)
    carried = np.zeros_like(demand[:, 0])
    for t in range(demand.shape[1]):
        order[:, t] = (targets[:, t] - carried).clip(0)
        if terms.capacity is not None:
            room = (terms.capacity[t] - carried.sum(axis=1)).clip(0)
            wanted = order[:, t].sum(axis=1)
            share = np.divide(room, wanted, out=np.ones_like(room), where=wanted > room)
            order[:, t] *= share[:, None]
        net[:, t] = carried + order[:, t] - demand[:, t]
        carried = terms.retention[t] * net[:, t].clip(0)
    shortage = (-net).clip(0)
    gain = terms.selling_price * demand - order - terms.rush_price * shortage
    profit = gain.sum(axis=(1, 2)) + carried.sum(axis=1)
    arrays = {"demand": demand, "order": order, "stock": net.clip(0), "shortage": shortage}
    variables: dict[str, Any] = {
        name: (("path", "stage", "component"), x) for name, x in arrays.items()
    }
    mean = Estimate.mean(profit)
    variables |= {"profit": ("path", profit), "objective": mean.value, "standard_error": mean.error}
    return xr.Dataset(variables, stage_coordinates(labels, *demand.shape[1:]))
