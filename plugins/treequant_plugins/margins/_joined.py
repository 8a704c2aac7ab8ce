"""Margins joined by correlated normals."""

from treequant import CopulaForm
from treequant_plugins._shared import Array, Inverted
from treequant_plugins.margins._margin import Margin


class Joined(Inverted):
    """A process that its copula form describes in full."""

    def _join(self, margins: list[Margin], correlation: Array, width: int) -> None:
        knots = [(margin.normal, margin.value) for margin in margins]
        self._set(n_stages=len(margins) // width, n_components=width)
        self._set(copula_form=CopulaForm(correlation, knots, width))
