"""A `StageProblem` on a lattice: each state's model, and the cuts that have been found."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from treequant._support._checks import Array
from treequant._support._tasks import with_bar
from treequant.problem._errors import InfeasibleError
from treequant.problem.cuts._linking import Entrance, Linked, boxed, entry_columns
from treequant.problem.cuts._node import Future, Node
from treequant.problem.cuts._pool import Place, Pool
from treequant.problem.programs._program import Program
from treequant.problem.programs._scaling import Scaling
from treequant.problem.stages._model import PeriodModel, StageModel
from treequant.tree._lattice import Lattice

# A state variable without bounds is kept within this many times the model's largest quantity.
_BOX = 1e3


@dataclass
class PolicyGraph:
    """All that is needed to decide at any stage. A stage of -1 is the moment before the first."""

    model: StageModel
    transitions: list[Array]  # into each stage, and for a cycle last into the first again
    entrances: list[list[Entrance]]
    here_and_now: list[list[str]]
    box: float
    price: float
    pools: list[Pool]

    @classmethod
    def of(
        cls, model: StageModel, lattice: Lattice, models: Sequence[Sequence[PeriodModel]]
    ) -> "PolicyGraph":
        """Start with one cut a state: a constant that no cost from there on is below."""
        wrap = [] if lattice.wrap is None else [lattice.wrap]
        entrances = [[Entrance.of(x, stage[0]) for x in stage] for stage in models]
        names = [list(stage[0].here_and_now) for stage in models]
        programs = [model.ending(x) for stage in models for x in stage]
        box = _BOX * max(1e-300, *map(abs, model.start.values()), *map(_largest_quantity, programs))
        price = max(
            np.abs(x.cost * Scaling.of_quantities(x).columns).max(initial=0) for x in programs
        )
        graph = cls(model, lattice.transitions + wrap, entrances, names, box, price or 1.0, [])
        least = np.array([graph._least_cost(t, stage) for t, stage in enumerate(models)])
        floors = np.array(
            [least[t:] @ model.discount ** np.arange(len(least) - t) for t in range(len(least))]
        )
        if wrap:
            ahead = model.discount ** np.arange(len(least), 0, -1)
            floors += ahead * floors[0] / (1 - ahead[0])
        widths = (len(model.state_names) + len(x) for x in names)
        graph.pools = list(map(Pool, map(len, models), widths, floors))
        return graph

    @property
    def is_cycle(self) -> bool:
        """Whether the first stage follows the last."""
        return len(self.transitions) > len(self.entrances)

    def next_stage(self, stage: int) -> int | None:
        """Return the stage that follows, if any does."""
        return (stage + 1) % len(self.entrances) if stage + 1 < len(self.transitions) else None

    def probability_after(self, place: Place) -> Array | None:
        """Return the probability of each state of the following stage."""
        is_last = self.next_stage(place.stage) is None
        return None if is_last else self.transitions[place.stage + 1][place.state]

    def _least_cost(self, stage: int, models: Sequence[PeriodModel]) -> float:
        """Return what a stage costs at least, whatever it is handed."""
        costs = []
        for period in models:
            program = (
                self.model.ending(period) if self.next_stage(stage) is None else period.program
            )
            handed = np.array(
                entry_columns(period, self.here_and_now[stage]) + period.outgoing, int
            )
            program = boxed(program.relaxed(), handed, self.box)
            if answer := Node(program, handed[:0], handed[:0], None, self.model.solver).solve(None):
                costs.append(answer.cost)
        return min(costs, default=0.0)  # an infeasible state is named when it is reached

    def linked(self, period: PeriodModel, stage: int, probability: Array | None) -> Linked:
        """Join a period's model with the entrances of the states that can follow it."""
        if (following := self.next_stage(stage)) is None or probability is None:
            return Linked.of(self.model.ending(period), period.outgoing, [])
        possible = [self.entrances[following][x] for x in np.flatnonzero(probability)]
        return Linked.of(period.program, period.outgoing, possible)

    def node(
        self, linked: Linked, entry: Array, stage: int, probability: Array | None, discount: float
    ) -> Node:
        """Return the solver of a linked program, whose future counts by `discount`."""
        future, program = None, linked.program
        if (following := self.next_stage(stage)) is not None and probability is not None:
            future = Future(self.pools[following], probability, discount, self.price)
            program = boxed(program, linked.exit, self.box)
        return Node(program, entry, linked.exit, future, self.model.solver)

    def infeasible(self, cause: Place, lattice: Lattice) -> InfeasibleError:
        """Return the error for a problem that no policy solves."""
        values = ", ".join(f"{x:.6g}" for x in lattice.states[cause.stage][cause.state])
        return InfeasibleError(
            f"From this start, no decisions keep stage {cause.stage + 1} feasible in the lattice's "
            f"state {cause.state} (from 0), whose values are {values}. Price what cannot be met, "
            "such as a shortage, in the objective."
        )


def read_models(
    model: StageModel, lattice: Lattice, periods: Sequence[xr.DataArray]
) -> list[list[PeriodModel]]:
    """Return the model of each stage and state."""
    models = []
    for labelled, states in zip(with_bar(periods, "reading"), lattice.states):
        models.append([model.read(labelled, x[None], with_names=True) for x in states])
        check_linear(models[-1][0])
    return models


def check_linear(period: PeriodModel) -> None:
    """Refuse a model whose duals give no cuts."""
    if period.program.natives:
        raise ValueError(
            "SDDPPolicy needs a linear model, with or without integers. Make it piecewise linear, "
            "or use RollingPolicy."
        )


def _largest_quantity(program: Program) -> float:
    bounds = np.abs(np.concatenate([program.low, program.high, program.row_low, program.row_high]))
    on_integers = np.abs(program.entries.value[program.is_integer[program.entries.column]])
    return float(np.append(bounds[bounds < 1e20], on_integers).max(initial=0.0))
