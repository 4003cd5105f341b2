"""One file for each kind of device: its variables, constraints, costs, injection and set-points."""

import functools
import importlib
import pkgutil


@functools.cache
def load() -> None:
    """Import every file here, which registers its model."""
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
