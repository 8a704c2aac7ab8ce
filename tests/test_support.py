import io
import threading

import numba
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import treequant as tq
from treequant._support._random import Seed
from treequant._support._tasks import chunks, on_matrix, progress, run


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_tasks_get_one_blas_thread_and_give_the_others_back():
    with threadpool_limits(2):
        before = blas_threads()
        assert run(blas_threads, [(), ()], 1) == [{1}, {1}]
        assert blas_threads() == before


def test_named_streams_are_unrelated():
    seed = Seed.of(0)
    streams = [seed, seed.child("a"), seed.child("b"), seed.child("a", 1), seed.child("b").child(1)]
    correlation = np.corrcoef([stream.rng().random(2000) for stream in streams])
    assert np.abs(correlation - np.eye(5)).max() < 0.1


@pytest.mark.parametrize(("length", "size"), [(10, 3), (7, 7), (5, 0.2), (100, 33)])
def test_chunks_cover_a_range_once(length, size):
    pieces = [range(length)[part] for part in chunks(length, size)]
    assert [i for piece in pieces for i in piece] == list(range(length))
    assert max(map(len, pieces)) <= max(size, 1)


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(UserWarning, match="fewer distinct values") as caught:
        tq.StagewiseKWTree(3).fit(tq.make_fan([[1.0], [2.0]]))
    assert caught[0].filename == __file__


def test_work_on_a_large_matrix_leaves_the_caller_free_to_hear_ctrl_c():
    def thread(matrix):
        return threading.current_thread()

    assert on_matrix(thread, np.empty((0, 100))) is threading.current_thread()
    assert on_matrix(thread, np.empty((0, 5000))) is not threading.current_thread()


def test_compiling_is_shown_only_where_progress_is(monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: True
    monkeypatch.setattr("sys.stderr", screen)
    numba.njit(lambda: 1)()
    assert not screen.getvalue()
    with progress(5.0):
        numba.njit(lambda: 2)()
    assert "compiling, on first use only" in screen.getvalue()
