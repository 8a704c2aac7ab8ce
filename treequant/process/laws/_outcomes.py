"""A process with few outcomes, written out stage by stage: declared, or counted from draws."""

from typing import NamedTuple

import numpy as np

from treequant._support._checks import Array
from treequant._support._sizes import BATCH_VALUES
from treequant._support._tasks import chunks
from treequant.numerics._costs import row_marks
from treequant.numerics._ragged import groups
from treequant.process.laws._law import Law
from treequant.tree._levels import Levels, normalized

# Draws after one history in each count of its outcomes.
_MOST_COUNTED_DRAWS = 2**15
# Independent recounts, whose spread gives the standard error.
RECOUNTS = 8
# The draws of one stage, and the fewest after one history in each count.
_DRAWS, _FEWEST = 2**21, 8
_MAX_HISTORIES = 2**13
_MAX_ENTRIES = 2**24


class Outcomes(NamedTuple):
    """One stage, with a row for each distinct history, padded with outcomes of no mass."""

    value: Array  # (histories, outcomes, components)
    mass: Array  # (counts, histories, outcomes); a declared process has one count
    following: Array  # (histories, outcomes): the next stage's row


def declared_outcomes(law: Law) -> list[Outcomes] | None:
    """Return the stages of a process that declares its outcomes, unless they are too many."""
    history, stages, memory = law.root, [], law.process.markov_order
    for stage in range(law.n_stages):
        if (first := law.outcomes(history[:1])) is None:
            return None
        if first[0].size * len(history) > _MAX_ENTRIES or (found := law.outcomes(history)) is None:
            return None
        value, mass = found
        following = np.zeros(mass.shape, dtype=np.int64)
        if stage + 1 < law.n_stages:
            if memory == 0:
                history = _continued(history, value, *np.argwhere(mass > 0)[:1].T)
            elif value.size * (stage + 1) > _MAX_ENTRIES:
                return None
            else:
                history = _continued(history, value, *np.nonzero(mass))
                recent = history[:, -(memory or stage + 1) :].reshape(len(history), -1)
                _, kept, row = np.unique(recent, axis=0, return_index=True, return_inverse=True)
                history = history[kept]
                following[mass > 0] = row.ravel()
        stages.append(Outcomes(value, mass[None], following))
    return stages


def as_tree(stages: list[Outcomes], max_leaves: int) -> Levels | None:
    """Return the tree that declared stages are, unless it has too many leaves."""
    rows = np.zeros(1, dtype=np.int64)
    levels = []
    for outcomes in stages:
        possible = outcomes.mass[0] > 0
        if (counts := possible.sum(axis=1)[rows]).sum() > max_leaves:
            return None
        parent, column = np.nonzero(possible[rows])
        chosen = rows[parent], column
        levels.append(normalized(counts, outcomes.mass[0][chosen], outcomes.value[chosen]))
        rows = outcomes.following[chosen]
    return levels


def counted_outcomes(
    law: Law, rng: np.random.Generator, thoroughness: int
) -> list[Outcomes] | None:
    """Count the draws after every history that occurs, 1 + RECOUNTS times; None if too many do."""
    if not _has_few_paths(law, rng):
        return None
    history = law.root
    reach = np.ones(1)
    stages = []
    for stage in range(law.n_stages):
        if (found := _count_stage(law, history, reach, rng, thoroughness)) is None:
            return None
        value, mass = found
        seen = mass.any(axis=0)
        stages.append(Outcomes(value, mass, np.cumsum(seen).reshape(seen.shape) - 1))
        if stage + 1 == law.n_stages:
            break
        if seen.sum() > _MAX_HISTORIES:
            return None
        history = _continued(history, value, *np.nonzero(seen))
        reach = (reach[:, None] * mass[0])[seen]
    return stages


def _has_few_paths(law: Law, rng: np.random.Generator) -> bool:
    """Tell from a small sample whether draws repeat, and whether whole histories do."""
    if law.form is not None or len(np.unique(law.draw(law.root, 512, rng)[0], axis=0)) > 128:
        return False
    paths = law.paths(2048, rng)
    histories = np.unique(paths[:, :-1], axis=0)
    last = law.draw(paths[:1, :-1], 512, rng)[0]
    return len(histories) <= 1400 and len(np.unique(last, axis=0)) <= 128


def _continued(history: Array, value: Array, rows: Array, columns: Array) -> Array:
    return np.concatenate([history[rows], value[rows, columns, None]], axis=1)


def _count_stage(
    law: Law, history: Array, reach: Array, rng: np.random.Generator, thoroughness: int
) -> tuple[Array, Array] | None:
    """Return the outcomes after each history and their shares. Likelier ones get more draws."""
    share = reach ** (2 / 3) / (reach ** (2 / 3)).sum()
    doublings = np.log2((_DRAWS / 2 / RECOUNTS * share).clip(_FEWEST, _MOST_COUNTED_DRAWS)).astype(
        int
    )
    parts = []
    for doubling, rows in groups(doublings):
        size = thoroughness * 2 * RECOUNTS * 2**doubling
        for part in chunks(len(rows), BATCH_VALUES / size / law.n_components):
            if (tally := _tally(law.draw(history[rows[part]], size, rng))) is None:
                return None
            parts.append((rows[part], *tally))
    most = max(part_values.shape[1] for _, part_values, _ in parts)
    if len(history) * most * (law.n_components + RECOUNTS) > _MAX_ENTRIES:
        return None
    value = np.zeros((len(history), most, law.n_components))
    mass = np.zeros((1 + RECOUNTS, len(history), most))
    for rows, part_values, shares in parts:
        value[rows, : part_values.shape[1]], mass[:, rows, : part_values.shape[1]] = (
            part_values,
            shares,
        )
    return value, mass


def _tally(draws: Array) -> tuple[Array, Array] | None:
    """Return each row's distinct draws, and their shares in its first half and in each recount."""
    count, size, width = draws.shape
    row = np.arange(count)[:, None]
    marks = draws[..., 0]
    if width > 1:
        marks = row_marks(draws)
    ranked = np.argsort(marks, axis=1)
    ordered = draws[row, ranked]
    outcome = np.zeros((count, size), dtype=np.int64)
    np.cumsum((ordered[:, 1:] != ordered[:, :-1]).any(axis=2), axis=1, out=outcome[:, 1:])
    if (most := int(outcome.max()) + 1) > 512:
        return None
    value = np.zeros((count, most, width))
    value[row, outcome] = ordered
    sample = (ranked // (size // 2 // RECOUNTS) - RECOUNTS + 1).clip(0)
    cells = ((sample * count + row) * most + outcome).ravel()
    tally = np.bincount(cells, minlength=(1 + RECOUNTS) * count * most).reshape(-1, count, most)
    return value, tally / tally.sum(axis=2, keepdims=True)
