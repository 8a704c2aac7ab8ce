"""Describe the public interface. At a release, run this file and save its output in tests/data."""

import inspect
import json

import treequant as tq
import treequant_plugins
from treequant.cli import main


def parameters(function):
    """Return each parameter's name, kind and default."""
    if inspect.isclass(function) and issubclass(function, Exception):
        return []
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(cls):
    """Yield the public methods and attributes that this project gave a class."""
    for name in dir(cls):
        owner = next(base for base in cls.__mro__ if name in vars(base))
        if owner.__module__.startswith("treequant") and not name.startswith(("_", "set_")):
            yield name, getattr(cls, name)


def names():
    found = {}
    for module in (tq, tq.inventory, tq.plot, tq.plugin_kit, treequant_plugins):
        for name in module.__all__:
            target = getattr(module, name)
            found[f"{module.__name__}.{name}"] = parameters(target)
            for member, value in members(target) if inspect.isclass(target) else ():
                described = parameters(value) if inspect.isroutine(value) else []
                found[f"{module.__name__}.{name}.{member}"] = described
    return found


def flags():
    """Return each command's flags and arguments, with the choices of those that have some."""
    return {
        f"{name} {flag}": list(getattr(option.type, "choices", []))
        for name, command in main.commands.items()
        for option in command.params
        for flag in option.opts + option.secondary_opts
    } | {name: [] for name in main.commands}


if __name__ == "__main__":
    sections = (
        f'"{section.__name__}": {{\n'
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in section().items())
        + "\n}"
        for section in (names, flags)
    )
    print("{" + ",\n".join(sections) + "}")
