"""The library's view of a process: every answer checked, and missing capabilities filled in."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from treequant._support._checks import Array, check_count, check_draws
from treequant._support._metric import unevenness
from treequant._support._sizes import BATCH_VALUES, EVEN_BATCH_VALUES, Ration
from treequant._support._tasks import chunks, with_bar
from treequant.numerics._sobol import even_uniforms, stratified
from treequant.process.laws._gaussian_form import GaussianForm
from treequant.process.laws._sampler import Sampler
from treequant.series._labels import Labels, component_order
from treequant.series._weights import ComponentWeights, resolve_weights
from treequant.tree._dataset import from_dataset
from treequant.tree._levels import Levels, possible

# Paths that show the size of each component's numbers.
_ROUGH_PATHS = 2**7
# Paths whose deviations standardize the components, to about half a percent.
_STANDARDIZING_PATHS = 2**14
# Paths whose mean stands for the expected one.
_EXPECTED_PATHS = 2**12


class Law:
    """A process known through its own methods. Histories are (histories, t, components).

    `as_law` picks this class, or a subclass where the process declares a form.
    """

    # The declared form, and the same again if it describes the values and not a function of them.
    form: GaussianForm | None = None
    gaussian: GaussianForm | None = None
    # Whether one solve gives the exact quantizers after all histories.
    shares_quantizer = False
    ration = Ration()
    # Of a folded law: how many of the user's stages lie side by side in each of its own.
    stages_in_one = 1

    def __init__(self, process: Sampler) -> None:
        self.process, self.name = process, type(process).__name__
        self.n_stages, self.n_components = (
            check_count(getattr(process, size, None), f"{self.name}.{size}")
            for size in ("n_stages", "n_components")
        )
        self.labels = Labels.checked(
            process.component_names, process.stage_labels, self.n_components, self.n_stages
        )
        self.root = np.empty((1, 0, self.n_components))

    @cached_property
    def matched_gaussian(self) -> GaussianForm | None:
        """The Gaussian form of the same mean and covariance, if those are known."""
        return self.gaussian

    def columns(self, labels: Labels, size: int) -> Array:
        """Return the positions that put labelled components in this process's order."""
        return component_order(labels.components, size, self.labels.components, self.n_components)

    def read_tree(self, tree: Any) -> Levels:
        """Return a tree's possible nodes, with components in this process's order."""
        return self.arrange(*from_dataset(tree))

    def arrange(self, levels: Levels, labels: Labels) -> Levels:
        """Do the same for a tree that has been read already."""
        if len(levels) != self.n_stages:
            raise ValueError(
                f"The tree has {len(levels)} stages but the process has {self.n_stages}. "
                "A distance needs the same number of stages in both."
            )
        columns = self.columns(labels, levels[0].value.shape[1])
        if (np.diff(columns) < 0).any():
            levels = [replace(level, value=level.value.take(columns, axis=1)) for level in levels]
        return possible(levels)

    def weights(self, weights: ComponentWeights) -> Array:
        """Return the factor of each component, or their square matrix."""
        return resolve_weights(weights, self.labels.components, self.n_components, self.variances)

    def variances(self) -> Array:
        """Return the variance of each stage and component."""
        # A fixed stream, so that fitting and every later distance agree on the weights.
        paths = self.paths(_STANDARDIZING_PATHS, np.random.default_rng(0))
        return (paths - paths[0]).var(axis=0)

    def expected_path(self) -> Array:
        """Return the mean of each stage and component."""
        if self.matched_gaussian is not None:
            return self.matched_gaussian.mean
        paths = self.even_paths(_EXPECTED_PATHS, np.random.default_rng(0))
        return paths[0] + (paths - paths[0]).mean(axis=0)

    def rough_variances(self) -> Array:
        """Return `variances` well enough to tell the components' units apart."""
        if self.form is not None:
            return self.variances()
        paths = self.paths(_ROUGH_PATHS, np.random.default_rng(0))
        return (paths - paths[0]).var(axis=0)

    def _checked(self, values: Any, method: str, shape: tuple[int, ...], history: Array) -> Array:
        array = np.asarray(values, dtype=float)
        where = f"for stage {history.shape[1] + 1}"
        if array.shape != shape:
            raise ValueError(
                f"{self.name}.{method} returned the shape {array.shape} {where}, but {shape} is "
                "expected. Keep the axes of histories and components even when they have length 1."
            )
        if not np.isfinite(array).all():
            raise ValueError(
                f"{self.name}.{method} returned NaN or infinity {where}. It must give finite "
                "values after every history, also one made of averages of its draws."
            )
        return np.require(array, requirements=["C", "W"])

    def draw(self, history: Array, size: int, rng: np.random.Generator) -> Array:
        """Draw independent next values, (histories, size, components)."""
        values = self.process.sample_next(_frozen(history), size, rng)
        return self._checked(
            values, "sample_next", (len(history), size, self.n_components), history
        )

    def transform(self, history: Array, uniforms: Array) -> Array | None:
        """Turn uniforms into next values, if the process can."""
        if (values := self.process.transform_next(_frozen(history), uniforms)) is None:
            return None
        return self._checked(values, "transform_next", uniforms.shape, history)

    @cached_property
    def transforms(self) -> bool:
        """Whether the process can turn uniforms into values."""
        return self.transform(self.root, np.full((1, 1, self.n_components), 0.5)) is not None

    def draw_evenly(self, history: Array, size: int, rng: np.random.Generator) -> Array:
        """Draw next values that each have the conditional law, stratified where possible."""
        check_draws(size, self.n_components, "n_samples, branching or block")
        values = None
        if self.transforms:
            values = self.transform(history, stratified(len(history), size, self.n_components, rng))
        return self.draw(history, size, rng) if values is None else values

    def transform_ahead(self, history: Array, uniforms: Array) -> Array:
        """Turn uniforms (histories, size, stages, components) into values, if it `transforms`."""
        if (values := self.process.transform_ahead(_frozen(history), uniforms)) is not None:
            return self._checked(values, "transform_ahead", uniforms.shape, history)

        def step(past: Array, size: int) -> Any:
            stage_uniforms = uniforms[:, :, past.shape[1] - history.shape[1]]
            return self.transform(past, stage_uniforms.reshape(len(past), size, -1).copy())

        return _stage_by_stage(step, history, *uniforms.shape[1:3])

    @cached_property
    def transforms_ahead(self) -> bool:
        """Whether the process itself turns the uniforms of several stages into values."""
        half = np.full((1, 1, 1, self.n_components), 0.5)
        return self.process.transform_ahead(self.root, half) is not None

    def ahead(self, history: Array, size: int, stages: int, rng: np.random.Generator) -> Array:
        """Draw the next few stages, (histories, size, stages, components)."""
        if self.transforms_ahead:
            uniforms = rng.random((len(history), size, stages, self.n_components))
            return self.transform_ahead(history, uniforms.clip(1e-300))
        return _stage_by_stage(partial(self.draw, rng=rng), history, size, stages)

    def futures(self, history: Array, size: int, rng: np.random.Generator) -> Array:
        """Draw whole futures, (histories, size, remaining stages, components)."""
        return self.ahead(history, size, self.n_stages - history.shape[1], rng)

    def paths(self, size: int, rng: np.random.Generator) -> Array:
        """Draw whole paths, (size, stages, components)."""
        check_draws(size, self.n_stages * self.n_components, "number of paths")
        paths = np.empty((size, self.n_stages, self.n_components))
        for part in with_bar(chunks(size, BATCH_VALUES / paths[0].size), "drawing"):
            paths[part] = self.futures(self.root, part.stop - part.start, rng)[0]
        return paths

    def even_paths(self, size: int, rng: np.random.Generator) -> Array:
        """Draw whole paths that cover the law evenly, where the process allows that."""
        if not self.transforms:
            return self.paths(size, rng)
        check_draws(size, self.n_stages * self.n_components, "number of paths")
        uniforms = even_uniforms(size, self.n_stages * self.n_components, rng)
        paths = uniforms.reshape(size, self.n_stages, -1)  # overwritten piece by piece
        for part in with_bar(chunks(size, EVEN_BATCH_VALUES / paths[0].size), "drawing"):
            paths[part] = self.transform_ahead(self.root, paths[None, part])[0]
        return paths

    def quantize(
        self, history: Array, count: int, order: int, weights: Array
    ) -> tuple[Array, Array] | None:
        """Return exact quantizers, (histories, k, components) and (histories, k), if any."""
        if unevenness(weights) > 1:  # the process knows nothing of the weights
            return None
        if (answer := self.process.quantize_next(_frozen(history), count, order)) is None:
            return None
        shape = (len(history), min(np.shape(answer[1])[-1], count))
        return self._checked_atoms(answer, "quantize_next", shape, history)

    def outcomes(self, history: Array) -> tuple[Array, Array] | None:
        """Return all next values and their probabilities, shaped as quantizers, if declared."""
        if (answer := self.process.outcomes_next(_frozen(history))) is None:
            return None
        shape = (len(history), np.shape(answer[1])[-1])
        values, mass = self._checked_atoms(answer, "outcomes_next", shape, history)
        return values, mass / mass.sum(axis=1, keepdims=True)

    def _checked_atoms(
        self, answer: Any, method: str, shape: tuple[int, int], history: Array
    ) -> tuple[Array, Array]:
        values = self._checked(answer[0], method, (*shape, self.n_components), history)
        mass = self._checked(answer[1], method, shape, history)
        if mass.min() < 0 or np.abs(mass.sum(axis=1) - 1).max() > 1e-6:
            raise ValueError(f"{self.name}.{method} must return probabilities that sum to 1.")
        return values, mass

    def moments(self, history: Array) -> tuple[Array, Array] | None:
        """Return exact conditional means and covariances, if there are any."""
        shape = (len(history), self.n_components, self.n_components)
        if (answer := self.process.moments_next(_frozen(history))) is None:
            outcomes = self.outcomes(history)
            return None if outcomes is None else _moments_of(*outcomes)
        mean = self._checked(answer[0], "moments_next", shape[:2], history)
        return mean, self._checked(answer[1], "moments_next", shape, history)

    def lipschitz(self, order: int, joint: bool, weights: Array) -> Array | None:
        """Return the constant of each stage under the weights, or None if none is declared."""
        if (declared := self.process.lipschitz_constants(order, joint)) is None:
            return None
        constants = np.asarray(declared, dtype=float)
        if constants.shape != (self.n_stages,) or not (constants >= 0).all():
            raise ValueError(
                f"{self.name}.lipschitz_constants must return {self.n_stages} non-negative "
                f"numbers, one a stage, not {declared!r}."
            )
        return constants * unevenness(weights)


def _moments_of(values: Array, mass: Array) -> tuple[Array, Array]:
    mean = np.einsum("hk,hkd->hd", mass, values)
    gaps = values - mean[:, None]
    return mean, (gaps * mass[..., None]).swapaxes(1, 2) @ gaps


def _stage_by_stage(
    step: Callable[[Array, int], Array], history: Array, size: int, stages: int
) -> Array:
    """Continue each history `size` times, by a `step` that gives `size` next values."""
    count, first, width = history.shape
    paths = np.empty((count, size, first + stages, width))
    paths[:, :, :first] = history[:, None]
    paths[:, :, first] = step(history, size)
    flat = paths.reshape(count * size, -1, width)
    for stage in range(first + 1, first + stages):
        flat[:, stage] = step(flat[:, :stage], 1)[:, 0]
    return np.ascontiguousarray(paths[:, :, first:])


def _frozen(history: Array) -> Array:
    """Return a view that a user's sampler cannot change by accident."""
    view = history.view()
    view.flags.writeable = False
    return view
