"""Small scenario trees for multistage stochastic optimization, with their error."""

import lazy_loader as _lazy_loader

__version__ = "0.5.0"

# The public names are listed in __init__.pyi. They load on first use, so that the command line
# starts without the numerical libraries.
__getattr__, __dir__, _names = _lazy_loader.attach_stub(__name__, __file__)
# A star import must not shadow a user's own `plot` or `inventory`.
__all__ = [name for name in _names if name not in ("inventory", "plot", "plugin_kit")]
