"""What can go wrong with a user's problem, and whose fault it is."""

from collections.abc import Iterator
from contextlib import contextmanager

NO_DECISION = (
    "No decision is feasible in all the tree's scenarios. Price what cannot be met, such as a "
    "shortage, in the objective."
)


class InfeasibleError(RuntimeError):
    """No decision meets all the constraints of your optimization model."""


class SolverError(RuntimeError):
    """A solver stopped without a solution, and without ruling one out."""


@contextmanager
def inside(function: str) -> Iterator[None]:
    """Note on an error that it arose in this function of the user's, for `blaming` to report."""
    try:
        yield
    except Exception as error:
        vars(error)["_treequant_function"] = function
        raise


@contextmanager
def blaming(occasion: str, function: str) -> Iterator[None]:
    """Say when, and in which of the user's functions, an error arose."""
    try:
        yield
    except (InfeasibleError, SolverError) as error:
        raise type(error)(f"{occasion}: {error}") from error
    except Exception as error:
        function = vars(error).get("_treequant_function", function)
        message = f"{occasion}, {function} raised {type(error).__name__}: {error}"
        raise RuntimeError(message) from error
