"""Finding plugins through entry points."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from sklearn.base import clone

from treequant._support._random import Seed
from treequant._support._warnings import warn
from treequant.process._model import Model
from treequant.process._process import Process

GROUP = "treequant.plugins"
# The name that asks for no model at all.
EMPIRICAL = "empirical"


@dataclass(frozen=True)
class Plugin:
    """A registered name, with its class or the reason why it cannot be used."""

    name: str
    package: str
    target: type[Model] | type[Process] | None
    problem: str = ""


def discover(points: Iterable[EntryPoint]) -> dict[str, Plugin]:
    """Load the entry points. A broken one warns, and so does a name that two of them claim."""
    found: dict[str, list[Plugin]] = {}
    for point in {(point.name, point.value): point for point in points}.values():
        found.setdefault(point.name, []).append(_load(point))
    plugins = {}
    for name, claims in sorted(found.items()):
        working = [claim for claim in claims if claim.target is not None] or claims[:1]
        if len(working) == 1:
            plugins[name] = working[0]
            continue
        # No claim wins: each stays reachable under a longer name.
        longer = {f"{claim.package}:{name}": claim for claim in working}
        problem = f"its name is claimed more than once; use one of {', '.join(sorted(longer))}"
        warn(f"Plugin {name!r} is ambiguous: {problem}.")
        plugins[name] = Plugin(name, ", ".join(claim.package for claim in working), None, problem)
        plugins.update(longer)
    return plugins


def _load(point: EntryPoint) -> Plugin:
    package = point.dist.name if point.dist else point.module
    try:
        target = point.load()
        if not (isinstance(target, type) and issubclass(target, Model | Process)):
            raise TypeError(f"{point.value} is not a subclass of treequant.Model or Process")
    except Exception as error:  # a stranger's code may raise anything
        problem = f"it failed to load ({type(error).__name__}: {error})"
        warn(f"Skipping plugin {point.name!r} of {package}: {problem}.")
        return Plugin(point.name, package, None, problem)
    return Plugin(point.name, package, target)


@cache
def installed() -> dict[str, Plugin]:
    """Return the installed plugins by name."""
    return discover(entry_points(group=GROUP))


def _find(name: str) -> type[Model] | type[Process]:
    plugins = installed()
    if name not in plugins:
        raise ValueError(f"There is no plugin {name!r}. Installed: {', '.join(plugins) or 'none'}.")
    plugin = plugins[name]
    if plugin.target is None:
        raise ValueError(f"Plugin {name!r} of {plugin.package} cannot be used: {plugin.problem}.")
    return plugin.target


def is_plugin(model: Model, name: str) -> bool:
    """Tell whether a model is of the class that is registered under this name."""
    plugin = installed().get(name)
    return plugin is not None and plugin.target is not None and isinstance(model, plugin.target)


def make_model(model: Any, seed: Seed) -> Any:
    """Return an unfitted, seeded model, from a plugin's name or as the clone of an estimator."""
    if isinstance(model, str):
        if model == EMPIRICAL:
            raise ValueError(
                "model='empirical' builds a tree from paths. Here, use a fitted model."
            )
        target = _find(model)
        if not issubclass(target, Model):
            raise ValueError(f"Plugin {model!r} has no model to learn from data. Use a TOML file.")
        model = target()
    elif isinstance(model, type) or not hasattr(model, "fit"):
        raise ValueError(f"model must be a plugin's name or a Model instance, not {model!r}.")
    model = clone(model)
    if model.get_params(deep=False).get("random_state", 0) is None:
        model.set_params(random_state=seed.child("model").integer())
    return model


def process_class(name: str) -> type[Process]:
    """Return the process class that a plugin's name stands for."""
    target = _find(name)
    found = target.process_class if issubclass(target, Model) else target
    if found is None:
        raise ValueError(f"Plugin {name!r} can only be learnt from data: it sets no process_class.")
    return found
