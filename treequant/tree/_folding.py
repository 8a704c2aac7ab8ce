"""Trees with a level for each block, and the ordinary trees that they stand for."""

import numpy as np

from treequant.numerics._ragged import offsets
from treequant.series._blocks import PAD, Blocks
from treequant.tree._levels import Level, Levels, leaf_counts, reach, scenario_values


def folded(levels: Levels, blocks: Blocks | None) -> Levels:
    """Return a level for each block, which reveals all that the block's stages do."""
    if blocks is None:
        return levels
    result = []
    for start, stop in zip(blocks.starts, blocks.starts[1:]):
        forest = levels[start:stop]
        padding = (0, 0), (0, blocks.longest - len(forest)), (0, 0)
        values = np.pad(scenario_values(forest), padding, constant_values=PAD)
        first = offsets(leaf_counts(forest)[0])
        result.append(Level(first, reach(forest)[-1], values.reshape(len(values), -1)))
    return result


def unfolded(levels: Levels, blocks: Blocks | None) -> Levels:
    """Return the ordinary tree that branches only where a block starts."""
    if blocks is None:
        return levels
    result = []
    for level, length in zip(levels, blocks.lengths):
        values = level.value.reshape(len(level), blocks.longest, -1).swapaxes(0, 1).copy()
        single = np.arange(len(level) + 1)
        certain = np.ones(len(level))
        result.append(Level(level.first, level.probability, values[0]))
        result += [Level(single, certain, value) for value in values[1:length]]
    return result


def check_blocks(levels: Levels, blocks: Blocks) -> None:
    """Refuse a tree that branches inside a block."""
    for stage in np.setdiff1d(np.arange(len(levels)), blocks.starts):
        if len(levels[stage]) > len(levels[stage - 1]):
            raise ValueError(
                f"The tree branches at stage {stage + 1}, inside a block. Correct its 'block' "
                "coordinate, or drop it."
            )
