"""The base of every distribution. What a subclass implements is in `laws._sampler`."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from treequant._support._checks import Array, check_count
from treequant._support._random import RandomState, Seed
from treequant.process.laws._choice import as_law
from treequant.process.laws._sampler import Sampler
from treequant.series._aligner import Aligner, Origin
from treequant.series._labels import Labels


class Process(Sampler):
    """A stochastic process with finitely many stages.

    A subclass sets `n_stages` and `n_components` and implements `sample_next`. The other
    methods that return None here are optional capabilities, which make results faster or exact.
    A process is a value: do not change one after making it.

    Attributes
    ----------
    n_stages, n_components : int
    component_names, stage_labels : tuple of str or None
        Carried over to trees.
    gaussian_form : GaussianForm or None
        Declares that the process or its logarithm is Gaussian. Every other capability follows.
    copula_form : CopulaForm or None
        Declares that each value is an increasing function of a normal. `transform_next` and
        `transform_ahead` follow.
    markov_order : int or None
        Declares that the next stage depends on only this number of earlier ones: 1 for a Markov
        chain, 0 for independent stages. It keeps exact distances from `outcomes_next` cheap on long
        horizons.
    """

    def sample(self, n_paths: int, random_state: RandomState = None) -> Array:
        """Draw whole paths.

        Parameters
        ----------
        n_paths : int
        random_state : int, Generator or RandomState, optional

        Returns
        -------
        ndarray of shape (n_paths, stages, components)
        """
        return as_law(self).paths(check_count(n_paths, "n_paths"), Seed.of(random_state).rng())

    def given(self, history: ArrayLike) -> "Process":
        """Return the process of the stages that remain after `history`.

        Parameters
        ----------
        history : array_like of shape (t,) or (t, components)
            The first t stages, fewer than `n_stages`; with several components, a flat array is
            one stage. Components and stages that have labels are matched by them, and
            dates must be those of the first stages.

        Returns
        -------
        Process
            It keeps the capabilities of this one.
        """
        if not np.size(history):
            return self
        law = as_law(self)
        origin = Origin(season=1 if self.markov_order == 0 else None)
        seen = Aligner(law.labels, law.n_stages, law.n_components, origin).beginning(history)
        if len(seen) >= law.n_stages:
            raise ValueError(
                f"The history has {len(seen)} stages, which leaves none of the {law.n_stages}. "
                "Pass only the stages seen so far."
            )
        return _Remainder(self, seen)

    def with_labels(
        self,
        component_names: Sequence[str] | None = None,
        stage_labels: Sequence[Any] | None = None,
    ) -> Self:
        """Return a copy with these names; None keeps the present ones.

        Parameters
        ----------
        component_names, stage_labels : sequence, optional

        Returns
        -------
        Process
        """
        labels = Labels.checked(component_names, stage_labels, self.n_components, self.n_stages)
        labelled = copy.copy(self)
        object.__setattr__(labelled, "component_names", labels.components or self.component_names)
        object.__setattr__(labelled, "stage_labels", labels.stages or self.stage_labels)
        return labelled

    def __repr__(self) -> str:
        sizes = (getattr(self, name, "?") for name in ("n_stages", "n_components"))
        return "{}({} stages, {} components)".format(type(self).__name__, *sizes)


class _Remainder(Process):
    """The stages of a process that follow a known history."""

    def __init__(self, process: Process, past: Array) -> None:
        self._process, self._past = process, past
        self.n_stages = process.n_stages - len(past)
        self.n_components = process.n_components
        self.component_names = process.component_names
        self.markov_order = process.markov_order
        self.stage_labels = process.stage_labels and process.stage_labels[len(past) :]
        self.gaussian_form = process.gaussian_form and process.gaussian_form.given(past)
        self.copula_form = process.copula_form and process.copula_form._given(past)

    def _whole(self, history: Array) -> Array:
        past = np.broadcast_to(self._past, (len(history), *self._past.shape))
        return np.concatenate([past, history], axis=1)

    def sample_next(self, history: Array, n_samples: int, rng: np.random.Generator) -> Array:
        return self._process.sample_next(self._whole(history), n_samples, rng)

    def transform_next(self, history: Array, uniforms: Array) -> Array | None:
        return self._process.transform_next(self._whole(history), uniforms)

    def transform_ahead(self, history: Array, uniforms: Array) -> Array | None:
        return self._process.transform_ahead(self._whole(history), uniforms)

    def quantize_next(
        self, history: Array, n_points: int, order: int
    ) -> tuple[Array, Array] | None:
        return self._process.quantize_next(self._whole(history), n_points, order)

    def moments_next(self, history: Array) -> tuple[Array, Array] | None:
        return self._process.moments_next(self._whole(history))

    def outcomes_next(self, history: Array) -> tuple[Array, Array] | None:
        return self._process.outcomes_next(self._whole(history))

    def lipschitz_constants(self, order: int, joint: bool) -> Array | None:
        constants = self._process.lipschitz_constants(order, joint)
        return None if constants is None else np.append(0.0, constants[len(self._past) + 1 :])
