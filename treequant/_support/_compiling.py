"""Showing that the first use is at work while its kernels compile."""

from typing import Any

from numba.core import event
from tqdm.auto import tqdm


class CompileBar(event.Listener):
    """Count the compiled functions, on a terminal or in a notebook. The cache raises no event."""

    def __init__(self) -> None:
        self._unfinished = 0
        self._finished = 0

    def on_start(self, _: Any) -> None:
        """Open the bar, unless this function is part of one that is being compiled."""
        if not self._unfinished:
            self._bar = tqdm(
                initial=self._finished,
                bar_format="compiling, on first use only: {n} function(s) done",
                leave=False,
                disable=None,
            )
        self._unfinished += 1

    def on_end(self, _: Any) -> None:
        """Count the function, and close the bar after the outermost."""
        self._unfinished -= 1
        self._finished += 1
        self._bar.update()
        if not self._unfinished:
            self._bar.close()
