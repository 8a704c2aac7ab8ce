"""Linear programs, handed to HiGHS as one matrix. Pyomo's interface takes ten times as long."""

import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

import highspy
import numpy as np

from treequant.problem.programs._program import Outcome, Program, Solver, Status

# A linear program of so few entries needs no presolve, nor a thread that Ctrl-C can stop.
_QUICK_ENTRIES = 500
_DEFAULTS = {"output_flag": False, "small_matrix_value": 1e-12}
_WITHOUT_SOLUTION = {
    highspy.HighsModelStatus.kInfeasible: Status.INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: Status.UNBOUNDED,
    highspy.HighsModelStatus.kUnboundedOrInfeasible: Status.INFEASIBLE_OR_UNBOUNDED,
}
_ROWWISE, _MINIMIZE = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
_of_this_thread = threading.local()


def highs_with(options: Mapping[str, Any]) -> Any:
    """Return a silent HiGHS with these options, which it would otherwise ignore if misspelt."""
    highs = highspy.Highs()
    for name, value in {**_DEFAULTS, **options}.items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise ValueError(
                f"HiGHS does not take the option {name}={value!r}. Check its spelling and its "
                "value. Common ones are time_limit, mip_rel_gap and mip_max_nodes."
            )
    return highs


def _quick_highs(options: Mapping[str, Any]) -> Any:
    """Return a HiGHS for a small program. Making one costs as much as a run, so one is kept."""
    if options:  # a kept one never resets its clock, so its solves would share one time limit
        return highs_with({"presolve": "off", **options})
    if not hasattr(_of_this_thread, "highs"):
        _of_this_thread.highs = highs_with({"presolve": "off"})
    return _of_this_thread.highs


def load(highs: Any, program: Program) -> None:
    """Give HiGHS a program, in place of any that it holds."""
    _, column, value = program.entries
    sizes = len(program.low), len(program.row_low), len(value)
    objective = _MINIMIZE, program.constant, program.cost
    bounds = program.low, program.high, program.row_low, program.row_high
    matrix = program.row_starts().astype(np.int32), column.astype(np.int32), value
    kinds = program.is_integer.astype(np.int32)
    status = highs.passModel(*sizes, _ROWWISE, *objective, *bounds, *matrix, kinds)
    if status == highspy.HighsStatus.kError:
        raise ValueError(
            "HiGHS refuses the model, whose numbers lie too far apart in any units. Look for a "
            "coefficient of 1e15 or more."
        )


def minimize(program: Program, solver: Solver) -> Outcome:
    """Run HiGHS once."""
    is_whole_already = (program.low == program.high) & (program.low == program.low.round())
    has_integers = bool((program.is_integer & ~is_whole_already).any())
    is_quick = len(program.entries.value) <= _QUICK_ENTRIES and not has_integers
    highs = _quick_highs(solver.options) if is_quick else highs_with(solver.options)
    load(highs, program if has_integers else program.relaxed())
    if is_quick:
        with own_threads(solver):
            highs.run()
    else:
        _run_interruptibly(highs)
    return outcome_of(highs, solver, has_integers)


@contextmanager
def own_threads(solver: Solver) -> Iterator[None]:
    """Let a run choose its number of threads, which the first run on this thread has fixed."""
    if "threads" not in solver.options:
        yield
        return
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def _run_interruptibly(highs: Any) -> None:
    """Run in a thread. Ctrl-C stops the solve, since one that is left running aborts the exit."""
    highs.HandleUserInterrupt = True
    with ThreadPoolExecutor(1) as worker:
        try:
            running = worker.submit(highs.run)
            while not wait([running], timeout=0.1).done:
                pass
        except BaseException:
            highs.cancelSolve()
            raise
    highs.HandleUserInterrupt = False  # the callbacks would keep it, and its memory, alive
    running.result()


def outcome_of(highs: Any, solver: Solver, has_integers: bool = False) -> Outcome:
    """Return what the last run found."""
    status = highs.getModelStatus()
    if status in _WITHOUT_SOLUTION:
        return Outcome(_WITHOUT_SOLUTION[status])
    is_optimal = status == highspy.HighsModelStatus.kOptimal
    if not is_optimal and highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
        raise solver.failure(highs.modelStatusToString(status))
    cost = highs.getObjectiveValue()
    bound = highs.getInfo().mip_dual_bound if has_integers else cost if is_optimal else -np.inf
    values = np.array(highs.getSolution().col_value)
    return Outcome(Status.OPTIMAL if is_optimal else Status.LIMIT, cost, bound, values)
