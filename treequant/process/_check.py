"""Telling a plugin's author what is wrong with a process."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.special import ndtri

from treequant._support._checks import Array
from treequant._support._random import RandomState, Seed
from treequant.numerics._costs import power
from treequant.numerics._ragged import pick
from treequant.numerics.quantizers._centres import centres
from treequant.numerics.quantizers._kmeans import cluster_samples
from treequant.process._process import Process
from treequant.process.laws._choice import as_law
from treequant.process.laws._law import Law

_SIZE = 4096
# In standard errors. A sound process fails one of hundreds of comparisons about once in a million.
_LIMIT = 6.0

Check = Callable[[Law, Array, np.random.Generator], Iterator[str]]


def check_process(process: Process, random_state: RandomState = 0) -> None:
    """Check that a process keeps its contract.

    It checks shapes, finiteness, seeding, independence of draws, that histories in a batch do not
    affect each other, and that each declared capability agrees with `Process.sample_next`.

    Parameters
    ----------
    process : Process
    random_state : int, Generator or RandomState, default=0

    Raises
    ------
    ValueError
        Listing every problem found.
    """
    law = as_law(process)
    rng = Seed.of(random_state).rng()
    checks: list[Check] = [_seeding, _batches, _independence, _form, _transform, _moments]
    checks += [_ahead, _quantizers, _outcomes, _lipschitz]
    # Long processes are checked at both ends and a few stages between.
    stages = {1, *np.linspace(0, law.n_stages - 1, 8).astype(int).tolist()}
    problems: dict[Check, str] = {}
    history = law.root.repeat(3, axis=0)
    for stage in range(law.n_stages):
        try:
            drawn = law.draw(history, 1, rng)
            # Sizes that all differ, so that swapped axes show.
            law.draw(history[:2], law.n_components + 4, rng)
        except Exception as error:  # report whatever the author's code raises
            problems[_seeding] = f"stage {stage + 1}: sample_next failed: {error}"
            break
        for check in checks if stage in stages else []:
            try:
                found = next(check(law, history, rng), None)
            except Exception as error:
                found = f"{type(error).__name__} in the check of {check.__name__[1:]}: {error}"
            if found:
                problems.setdefault(check, f"stage {stage + 1}: {found}")
        history = np.concatenate([history, drawn], axis=1)
    if problems:
        listed = "".join(f"\n- {problem}" for problem in problems.values())
        raise ValueError(f"{law.name} does not keep the contract of a process:{listed}")


def _differ(a: Array, b: Array) -> bool:
    """Compare two samples by Kolmogorov-Smirnov, on components and their sums and differences."""
    centre = b[0]
    unit = np.maximum(b.std(axis=0), 1e-9 * np.abs(centre) + 1e-300)
    a, b = ((x - centre) / unit for x in (a, b))
    a, b = (np.hstack([x, x[:, 1:] + x[:, :-1], x[:, 1:] - x[:, :-1]]) for x in (a, b))
    for x, y in zip(np.sort(a, axis=0).T, np.sort(b, axis=0).T):
        for low, high in ((x, y), (y, x)):
            # The allowance keeps rounding from separating equal atoms.
            gap = np.arange(len(low)) / len(low) - np.searchsorted(high, low + 1e-5) / len(high)
            if gap.max() > _LIMIT / 2 * np.sqrt(1 / len(x) + 1 / len(y)):
                return True
    return False


def _mean_differs(sample: Array, expected: Any, slack: Any = 0.0) -> bool:
    error = _LIMIT * sample.std(axis=0) / np.sqrt(len(sample)) + slack
    return bool((np.abs(sample.mean(axis=0) - expected) > error + 1e-9 * np.abs(expected)).any())


def _seeding(law: Law, history: Array, rng: np.random.Generator) -> Iterator[str]:
    first, again, other = (law.draw(history, 64, np.random.default_rng(s)) for s in (1, 1, 2))
    if not np.array_equal(first, again):
        yield "the same rng gives different draws. Draw only from the rng argument."
    elif np.array_equal(first, other) and np.ptp(first, axis=1).any():
        yield "different rngs give the same draws. Draw from the rng argument, not a fixed seed."


def _batches(law: Law, history: Array, rng: np.random.Generator) -> Iterator[str]:
    together = law.draw(history, _SIZE, rng)
    if any(_differ(together[i], law.draw(history[i : i + 1], _SIZE, rng)[0]) for i in (0, 2)):
        yield "a history's draws change with the other histories in the batch. Treat each alone."


def _independence(law: Law, history: Array, rng: np.random.Generator) -> Iterator[str]:
    pairs = law.draw(history[:1].repeat(_SIZE, axis=0), 2, rng)
    if _differ(pairs[:, 0], law.draw(history[:1], _SIZE, rng)[0]):
        yield "draws are not independent. Use fresh random numbers for each history and sample."
    signs = np.sign(pairs - np.median(pairs, axis=(0, 1)))
    if _mean_differs(np.prod(signs - signs.mean(axis=0), axis=1), 0.0, 1e-3):
        yield "draws after one history are not independent of each other."


def _form(law: Law, history: Array, rng: np.random.Generator) -> Iterator[str]:
    for name in ("gaussian_form", "copula_form"):
        if (form := getattr(law.process, name)) is not None:
            normals = ndtri(rng.random((len(history), _SIZE, law.n_components)))
            if any(map(_differ, form.next_values(history, normals), law.draw(history, _SIZE, rng))):
                yield f"{name} disagrees with sample_next."


def _transform(law: Law, history: Array, rng: np.random.Generator) -> Iterator[str]:
    if law.form is None:
        values = law.transform(history, rng.random((len(history), _SIZE, law.n_components)))
        if values is not None and any(map(_differ, values, law.draw(history, _SIZE, rng))):
            yield "transform_next disagrees with sample_next."


def _ahead(law: Law, history: Array, rng: np.random.Generator) -> Iterator[str]:
    stages = min(law.n_stages - history.shape[1], 3)
    uniforms = rng.random((len(history), 1, stages, law.n_components))
    if law.form is None and law.process.transform_ahead(history, uniforms) is not None:
        values = law.transform_ahead(history, uniforms)
        for stage in range(stages):
            past = np.concatenate([history, values[:, 0, :stage]], axis=1)
            single = law.transform(past, uniforms[:, :, stage])
            if single is None or not np.allclose(single, values[:, :, stage], 1e-6, 1e-12):
                yield "transform_ahead disagrees with transform_next."


def _moments(law: Law, history: Array, rng: np.random.Generator) -> Iterator[str]:
    if law.form is None and (moments := law.moments(history)) is not None:
        for sample, mean, covariance in zip(law.draw(history, 4 * _SIZE, rng), *moments):
            deviation = np.sqrt(np.diag(covariance))
            x = sample - mean
            if _mean_differs(sample, mean, 0.01 * deviation):
                yield "the mean of moments_next disagrees with sample_next."
            # Heavy tails hide variance from a sample, hence the wide slack.
            slack = 0.1 * np.outer(deviation, deviation) + (1e-9 * np.abs(mean).max()) ** 2
            if _mean_differs(x[:, None] * x[..., None], covariance, slack):
                yield "the covariance of moments_next disagrees with sample_next."


def _quantizers(law: Law, history: Array, rng: np.random.Generator) -> Iterator[str]:
    for order in (1, 2) if law.form is None else ():
        if (answer := law.quantize(history, 3, order, np.ones(law.n_components))) is None:
            continue
        for sample, points, mass in zip(law.draw(history, _SIZE, rng), *answer):
            cost = power(sample[:, None] - points, order)
            if _mean_differs(np.eye(len(mass))[cost.argmin(axis=1)], mass, 20 / _SIZE):
                yield f"the probabilities of quantize_next (order {order}) disagree with the draws."
            labels = cluster_samples(sample[None, ::2], 3, order, rng)[1]
            found = centres(sample[::2], labels, None, order)[0]
            excess = cost[1::2].min(axis=1) - power(sample[1::2, None] - found, order).min(axis=1)
            if excess.mean() > 0 and _mean_differs(excess, 0.0, 0.02 * cost.min(axis=1).mean()):
                yield f"quantize_next (order {order}) is worse than clustering the draws."


def _outcomes(law: Law, history: Array, rng: np.random.Generator) -> Iterator[str]:
    if (answer := law.outcomes(history)) is None:
        return
    values, mass = answer
    listed = values[np.arange(len(history))[:, None], pick(mass, rng.random((len(mass), _SIZE)))]
    if any(map(_differ, listed, law.draw(history, _SIZE, rng))):
        yield "outcomes_next disagrees with sample_next."
    if law.process.markov_order is not None:
        forgotten = max(history.shape[1] - law.process.markov_order, 0)
        mixed = np.hstack([np.roll(history[:, :forgotten], 1, axis=0), history[:, forgotten:]])
        if any(map(_differ, listed, law.draw(mixed, _SIZE, rng))):
            yield "the draws depend on more stages than markov_order says."


def _lipschitz(law: Law, history: Array, rng: np.random.Generator) -> Iterator[str]:
    stage = history.shape[1]
    for order, joint in ((1, False), (2, False), (1, True), (2, True)) if law.form is None else ():
        if (constants := law.lipschitz(order, joint, np.ones(law.n_components))) is None:
            continue
        # The distance between two laws is at least that between their means.
        futures = (
            law.futures(history, _SIZE, rng) if joint else law.draw(history, _SIZE, rng)[:, :, None]
        )
        for other in (1, 2) if np.isfinite(constants[stage]) else ():
            gap = futures[0] - futures[other]
            least = np.abs(gap.mean(axis=0)) - _LIMIT * gap.std(axis=0) / np.sqrt(_SIZE)
            apart = power(history[0] - history[other], order).sum() ** (1 / order)
            if power(least.clip(0), order).sum() ** (1 / order) > constants[stage] * apart * 1.001:
                yield f"lipschitz_constants(order={order}, joint={joint}) is too small."
