"""The process whose stage is a whole block."""

from functools import cached_property

import numpy as np

from treequant._support._checks import Array
from treequant.process.laws._choice import as_law
from treequant.process.laws._gaussian_form import GaussianForm, check_values
from treequant.process.laws._law import Law
from treequant.process.laws._sampler import Sampler
from treequant.series._blocks import PAD, Blocks

# A block with more outcomes than this is sampled.
_MAX_OUTCOMES = 4096


def folded_law(law: Law, blocks: Blocks | None) -> Law:
    """Return the law that reveals each block at its start."""
    if blocks is None:
        return law
    result = _FoldedLaw(law, blocks) if law.form is None else as_law(_Folded(law, blocks))
    result.name, result.stages_in_one = law.name, blocks.longest
    return result


class _FoldedLaw(Law):
    """Without a Gaussian form, what the law knows beyond its sampler is passed on here."""

    def __init__(self, law: Law, blocks: Blocks) -> None:
        super().__init__(_Folded(law, blocks))
        self._law, self._blocks = law, blocks
        self.ration = law.ration

    @cached_property
    def matched_gaussian(self) -> GaussianForm | None:
        return self._law.matched_gaussian and _folded_form(self._law.matched_gaussian, self._blocks)


class _Folded(Sampler):
    def __init__(self, law: Law, blocks: Blocks) -> None:
        self._law, self._blocks = law, blocks
        self.n_stages = len(blocks)
        self.n_components = blocks.longest * law.n_components
        if (order := law.process.markov_order) is not None:
            self.markov_order = -(-order // min(blocks.lengths))
        if law.form is not None:
            self.gaussian_form = _folded_form(law.form, blocks)

    def sample_next(self, history: Array, n_samples: int, rng: np.random.Generator) -> Array:
        length = self._blocks.lengths[history.shape[1]]
        return self._padded(
            self._law.ahead(self._blocks.unfold_paths(history), n_samples, length, rng)
        )

    def transform_next(self, history: Array, uniforms: Array) -> Array | None:
        if not self._law.transforms:
            return None
        length = self._blocks.lengths[history.shape[1]]
        block_uniforms = uniforms.reshape(*uniforms.shape[:2], self._blocks.longest, -1)[
            :, :, :length
        ]
        return self._padded(
            self._law.transform_ahead(self._blocks.unfold_paths(history), block_uniforms)
        )

    def transform_ahead(self, history: Array, uniforms: Array) -> Array | None:
        if not self._law.transforms_ahead:
            return None
        count, size, blocks, _ = uniforms.shape
        lengths = np.array(self._blocks.lengths[history.shape[1] :][:blocks])
        real = np.arange(self._blocks.longest) < lengths[:, None]
        slots = uniforms.reshape(count, size, *real.shape, -1)
        past = self._blocks.unfold_paths(history)
        if real.all():
            stages = uniforms.reshape(count, size, real.size, -1)
            return self._law.transform_ahead(past, stages).reshape(uniforms.shape)
        values = np.full(slots.shape, PAD)
        values[:, :, real] = self._law.transform_ahead(past, slots[:, :, real])
        return values.reshape(uniforms.shape)

    def outcomes_next(self, history: Array) -> tuple[Array, Array] | None:
        paths = self._blocks.unfold_paths(history)
        mass = np.ones((len(history), 1))
        start = paths.shape[1]
        for _ in range(self._blocks.lengths[history.shape[1]]):
            first = self._law.outcomes(paths[:1])
            if first is None or first[1].size ** max(self._blocks.lengths) > _MAX_OUTCOMES:
                return None
            if (found := self._law.outcomes(paths)) is None:
                return None
            values, relative_weights = found
            last = values.reshape(relative_weights.size, 1, -1)
            paths = np.concatenate([paths.repeat(relative_weights.shape[1], axis=0), last], axis=1)
            mass = (mass.reshape(-1, 1) * relative_weights).reshape(len(history), -1)
        return self._padded(paths[:, start:].reshape(*mass.shape, -1)), mass

    def _padded(self, values: Array) -> Array:
        flat = values.reshape(*values.shape[:2], -1)
        if missing := self.n_components - flat.shape[2]:
            return np.pad(flat, ((0, 0), (0, 0), (0, missing)), constant_values=PAD)
        return flat


def _folded_form(form: GaussianForm, blocks: Blocks) -> GaussianForm:
    mean = blocks.fold_paths(form.mean[None], np.log(PAD) if form.log else PAD)[0]
    if mean.size == form.mean.size:
        return GaussianForm(mean, form.factor, form.log)
    check_values(mean.size, "Padded to the longest, these blocks")
    width = form.mean.shape[1]
    rows = (width * blocks.slots[:, None] + np.arange(width)).ravel()
    factor = np.zeros((mean.size, mean.size))
    factor[np.ix_(rows, rows)] = form.factor
    return GaussianForm(mean, factor, form.log)
