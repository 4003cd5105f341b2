"""Work that a public method promises, and that a folder above it does.

`Case.from_pandapower` and `Mixture.at_step` are methods of plain data, but importing and fitting are built on that
data. So the method names a `Late` function, and the folder that does the work provides it when the package loads.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


class Late:
    """A function whose body comes later."""

    def provider(self, function: Function) -> Function:
        self._function = function
        return function

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._function(*arguments, **keywords)
