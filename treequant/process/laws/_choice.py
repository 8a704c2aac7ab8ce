"""Choosing the law that suits what a process declares."""

from typing import Any

from treequant.process.laws._copula import CopulaLaw
from treequant.process.laws._gaussian import GaussianLaw, LognormalLaw
from treequant.process.laws._law import Law
from treequant.process.laws._sampler import Sampler


def as_law(process: Any) -> Law:
    """Return the checked view of a user's process."""
    if process is None:
        raise TypeError(
            "Expected a treequant.Process, not None. A tree built from given paths or another tree "
            "has no process_. Judge it by tracking_error, diagnose or assess, on paths."
        )
    if not isinstance(process, Sampler):
        raise TypeError(
            f"Expected a treequant.Process, not {type(process).__name__}. To use paths, fit a "
            "model or an estimator to them and pass its process_."
        )
    if (form := process.gaussian_form) is not None:
        return (LognormalLaw if form.log else GaussianLaw)(process, form)
    if process.copula_form is not None:
        return CopulaLaw(process, process.copula_form)
    return Law(process)
