"""A process described in a TOML file."""

import inspect
import tomllib
from pathlib import Path

from treequant._support._files import PathLike
from treequant._support._text import decode
from treequant.process._process import Process
from treequant.process._registry import process_class
from treequant.reading.formats._containers import check_file_size

_KEYS = {"process", "parameters", "component_names", "stage_labels"}


def read_process(path: PathLike) -> Process:
    """Make the process that a TOML file describes.

    Parameters
    ----------
    path : str or path-like
        The file gives a plugin's name as ``process``, the arguments of its process class under
        ``[parameters]``, and optionally ``component_names`` and ``stage_labels``.

    Returns
    -------
    Process
    """
    file = Path(path).expanduser()
    check_file_size(file, file.stat().st_size)
    try:
        document = tomllib.loads(decode(file.read_bytes(), file, None))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None
    if not isinstance(document.get("process"), str):
        raise ValueError(f'{path} must name a plugin, as in: process = "gaussian"')
    if unknown := sorted(set(document) - _KEYS):
        raise ValueError(
            f"{path} has the unknown keys {unknown}. Put parameters under [parameters]."
        )
    target = process_class(document["process"])
    parameters = document.get("parameters", {})
    signature = inspect.signature(target)
    try:
        signature.bind(**parameters)
    except TypeError as error:
        raise ValueError(
            f"{path}: {error}. Under [parameters], {document['process']!r} takes "
            f"{', '.join(signature.parameters)}."
        ) from None
    labels = document.get("component_names"), document.get("stage_labels")
    return target(**parameters).with_labels(*labels)
