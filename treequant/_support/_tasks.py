"""Run independent tasks through joblib, in order, with optional progress bars."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

from treequant._support._checks import Array

# So does the work on a matrix with more columns.
_INTERRUPTIBLE_COLUMNS = 2**10
Result = TypeVar("Result")

# Seconds before a bar appears; None for no bars.
_bar_delay: ContextVar[float | None] = ContextVar("bar_delay", default=None)


class _OneBlasThread:
    """Hold BLAS to one thread while tasks run: their products are too small to share."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._controller: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._controller = self._controller or ThreadpoolController()
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


_one_blas_thread = _OneBlasThread()


@contextmanager
def progress(delay: float | None) -> Iterator[None]:
    """Show bars for work that outlasts `delay` seconds; None keeps the present setting."""
    before = _bar_delay.get()
    token = _bar_delay.set(before if delay is None else delay)
    try:
        with _compile_bar() if before is None and delay is not None else nullcontext():
            yield
    finally:
        _bar_delay.reset(token)


@contextmanager
def without_bars() -> Iterator[None]:
    """Hide the bars of work that is one step of a larger job."""
    token = _bar_delay.set(None)
    try:
        yield
    finally:
        _bar_delay.reset(token)


def _compile_bar() -> AbstractContextManager[Any]:
    from numba.core import event

    from treequant._support._compiling import CompileBar

    return event.install_listener("numba:compile", CompileBar())  # type: ignore[no-any-return]


def run(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    label: str | None = None,
) -> list[Result]:
    """Return `function(*task)` for each task. Only labelled work gets a bar."""
    with _one_blas_thread if len(tasks) > 1 else nullcontext():
        return run_unlimited(function, tasks, n_jobs, label)


def run_unlimited(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    label: str | None,
    prefer: str = "threads",
) -> list[Result]:
    """Do what `run` does, but leave BLAS its threads: for a user's own functions."""
    return list(shown(streamed(function, tasks, n_jobs, prefer), len(tasks), label))


def streamed(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    prefer: str,
) -> Iterable[Result]:
    """Return the tasks' results in order, each as soon as the workers allow."""
    if len(tasks) < 2 or n_jobs == 1:
        return (function(*task) for task in tasks)
    # Resolved first: joblib forgets a configured n_jobs when threads are preferred.
    workers = joblib.effective_n_jobs(n_jobs)
    # Data go inside the call. As arguments, Dask would park them on a worker that may be lost.
    calls = (joblib.delayed(partial(function, *task))() for task in tasks)
    # The user's configuration may rule out processes, or a backend that streams its results.
    for wishes in ({"prefer": prefer, "return_as": "generator"}, {"return_as": "generator"}):
        with suppress(ValueError):
            parallel = joblib.Parallel(workers, **wishes)
            break
    else:
        parallel = joblib.Parallel(workers)
    return parallel(calls)  # type: ignore[no-any-return]


def shown(items: Iterable[Result], total: int | None, label: str | None) -> Iterable[Result]:
    """Return the items, with a bar if one is wanted."""
    if label is None or (delay := _bar_delay.get()) is None:
        return items
    from tqdm.auto import tqdm

    # None shows a bar on a terminal or in a notebook, and none in redirected output.
    return tqdm(items, desc=label, total=total, delay=delay, leave=False, disable=None)


def with_status(
    items: Iterable[Result], label: str, status: Callable[[Result], str]
) -> Iterator[Result]:
    """Yield the items of a loop of unknown length, with a line on the latest if bars are wanted."""
    bar: Any = shown(items, None, label)
    for item in bar:
        if bar is not items:
            bar.set_postfix_str(status(item), refresh=False)
        yield item


def with_bar(items: Sequence[Result], label: str) -> Iterable[Result]:
    """Return the items of a long loop, with a bar if one is wanted and there are several."""
    return shown(items, len(items), label if len(items) > 1 else None)


def interruptibly(function: Callable[[], Result], is_long: bool = True) -> Result:
    """Run one compiled call; if it is long then in a thread, so that Ctrl-C is heard at once.

    The call must release the GIL. If it is abandoned it runs on until it, or the program, ends.
    """
    if not is_long:
        return function()
    future: Future[Result] = Future()

    def work() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    while thread.is_alive():
        thread.join(0.1)
    return future.result()


def on_matrix(function: Callable[..., Result], matrix: Array, *others: Any) -> Result:
    """Return ``function(matrix, *others)``, whose time grows with the cube of the matrix's side."""
    return interruptibly(
        partial(function, matrix, *others), matrix.shape[-1] > _INTERRUPTIBLE_COLUMNS
    )


def chunks(length: int, size: float) -> list[slice]:
    """Cut a range into nearly equal pieces of at most `size` (at least 1) items."""
    pieces = -(-length // max(1, int(size)))
    return [slice(length * i // pieces, length * (i + 1) // pieces) for i in range(pieces)]
