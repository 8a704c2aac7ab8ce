"""What a distribution declares. `Process` adds what users do with one."""

from abc import ABC, abstractmethod

import numpy as np

from treequant._support._checks import Array
from treequant.process.laws._copula_form import CopulaForm
from treequant.process.laws._gaussian_form import GaussianForm


class Sampler(ABC):
    """The sizes, the conditional sampler and the optional capabilities of a process."""

    n_stages: int
    n_components: int
    component_names: tuple[str, ...] | None = None
    stage_labels: tuple[str, ...] | None = None
    gaussian_form: GaussianForm | None = None
    copula_form: CopulaForm | None = None
    markov_order: int | None = None

    @abstractmethod
    def sample_next(self, history: Array, n_samples: int, rng: np.random.Generator) -> Array:
        """Draw the next stage's values, independently, after each history.

        Parameters
        ----------
        history : ndarray of shape (histories, t, components)
            t starts from 0. Histories may be paths of a tree, and so averages of draws.
        n_samples : int
        rng : numpy.random.Generator
            The only source of randomness to use.

        Returns
        -------
        ndarray of shape (histories, n_samples, components)
        """

    def transform_next(self, history: Array, uniforms: Array) -> Array | None:
        """Turn uniforms into next values, as a quantile function does (optional).

        This allows quasi-Monte Carlo and stratified draws.

        Parameters
        ----------
        history : ndarray of shape (histories, t, components)
        uniforms : ndarray of shape (histories, samples, components)
            Strictly between 0 and 1.

        Returns
        -------
        ndarray or None
            Of the shape of `uniforms`, with the conditional law when those are uniform.
        """
        return None if self.copula_form is None else self.copula_form._transform(history, uniforms)

    def transform_ahead(self, history: Array, uniforms: Array) -> Array | None:
        """Do what `transform_next` does for several stages in a row (optional).

        This saves time where each call must first work through the whole history.

        Parameters
        ----------
        history : ndarray of shape (histories, t, components)
        uniforms : ndarray of shape (histories, samples, stages, components)

        Returns
        -------
        ndarray or None
            Of the shape of `uniforms`, equal to calling `transform_next` stage by stage.
        """
        return None if self.copula_form is None else self.copula_form._transform(history, uniforms)

    def quantize_next(
        self, history: Array, n_points: int, order: int
    ) -> tuple[Array, Array] | None:
        """Return the optimal quantizer of the next stage after each history (optional).

        Parameters
        ----------
        history : ndarray of shape (histories, t, components)
        n_points : int
        order : {1, 2}

        Returns
        -------
        (points, probabilities) or None
            Of shapes (histories, k, components) and (histories, k), with k at most `n_points`.
            None, for any call, has the quantizer found from samples.
        """
        return None

    def moments_next(self, history: Array) -> tuple[Array, Array] | None:
        """Return the next stage's mean and covariance after each history (optional).

        Parameters
        ----------
        history : ndarray of shape (histories, t, components)

        Returns
        -------
        (mean, covariance) or None
            Of shapes (histories, components) and (histories, components, components).
        """
        return None

    def outcomes_next(self, history: Array) -> tuple[Array, Array] | None:
        """Return every value that can follow each history, if they are finitely many (optional).

        Distances to the process are then exact, and so are the laws that trees are fitted to.

        Parameters
        ----------
        history : ndarray of shape (histories, t, components)

        Returns
        -------
        (values, probabilities) or None
            Of shapes (histories, k, components) and (histories, k). Where a history has fewer than
            k outcomes, pad with any finite values at probability zero.
        """
        return None

    def lipschitz_constants(self, order: int, joint: bool) -> Array | None:
        """Return how fast the conditional law moves with the history (optional).

        Parameters
        ----------
        order : {1, 2}
        joint : bool
            Whether to describe the law of stages t to T together, or of stage t alone.

        Returns
        -------
        ndarray of shape (stages,) or None
            For each stage t, a bound on the Wasserstein distance between two conditional laws
            over the distance between their histories. Infinity where there is none.
        """
        return None
