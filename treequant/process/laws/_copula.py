"""The law of a process that declares a copula form."""

from functools import cached_property

from treequant._support._sizes import COPULA_RATION
from treequant.process.laws._copula_form import CopulaForm
from treequant.process.laws._gaussian_form import GaussianForm
from treequant.process.laws._law import Law
from treequant.process.laws._sampler import Sampler


class CopulaLaw(Law):
    """A Gaussian process behind increasing functions."""

    ration = COPULA_RATION

    def __init__(self, process: Sampler, form: CopulaForm) -> None:
        super().__init__(process)
        if form._shape != (self.n_stages, self.n_components):
            raise ValueError(
                f"{self.name}.copula_form has margins of shape {form._shape}, "
                f"not (n_stages, n_components) = {(self.n_stages, self.n_components)}."
            )
        self._copula = form

    @cached_property
    def matched_gaussian(self) -> GaussianForm | None:
        """The Gaussian form of the same mean and covariance, if those are known."""
        return self._copula._matched_gaussian()
