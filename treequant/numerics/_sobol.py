"""Evenly spread points for integration."""

from functools import lru_cache

import numpy as np

from treequant._support._checks import Array

# Points made at once, so that no temporary array is large.
_BATCH = 2**10


@lru_cache(maxsize=64)
def sobol(size: int, width: int, scramble: int = 0) -> Array:
    """Return the first points of a scrambled Sobol sequence, the same on every call."""
    from scipy.stats import qmc

    engine = qmc.Sobol(width, bits=32, rng=scramble)
    points = engine.random_base2(max(int(size) - 1, 1).bit_length())[:size] + 2.0**-33
    points.flags.writeable = False
    return points


def stratified(sets: int, size: int, width: int, rng: np.random.Generator) -> Array:
    """Return (sets, size, width) uniforms, evenly spread in each set and independent between.

    Each set is the Sobol points under its own random digital shift.
    """
    digits = (sobol(size, width) * 2.0**32).astype(np.uint32)
    shifted = digits ^ rng.integers(2**32, size=(sets, 1, width), dtype=np.uint32)
    uniforms = shifted + 0.5
    uniforms *= 2.0**-32
    return uniforms


def even_uniforms(size: int, width: int, rng: np.random.Generator) -> Array:
    """Return (size, width) uniforms: freshly scrambled Sobol points, then random columns."""
    from scipy.stats import qmc

    even = min(width, 256)  # later columns gain little, and are slow to scramble
    engine = qmc.Sobol(even, bits=32, rng=rng)
    uniforms = np.empty((size, width))
    # SciPy warns unless its first batch is a power of two.
    for start in range(0, size, _BATCH):
        rows = uniforms[start : start + _BATCH]
        points = engine.random(2 ** (len(rows) - 1).bit_length())[: len(rows)]
        rest = rng.integers(2**32, size=(len(rows), width - even)) * 2.0**-32
        rows[:, :even], rows[:, even:] = points + 2.0**-33, rest + 2.0**-33
    return uniforms
