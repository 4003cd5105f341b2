"""A short error for a user's function that cannot be compiled. numba's own run to pages."""

from __future__ import annotations

import inspect
import linecache
import re
from collections.abc import Callable
from typing import Any

from anm_gym._errors import InputError

_ALLOWED = (
    "It must be a @staticmethod (record, memory) that returns nothing. It may use its record's entries, "
    "memory[slot], + - * / ** abs, comparisons, & | ~, and the helpers of anm_gym.extending. On values from memory, "
    "write where(condition, a, b) for `if`, & and | for `and` and `or`, and minimum, maximum, sqrt and exp for "
    "those of Python and NumPy. Mark a helper of your own with @subroutine."
)
# From numba's wording to ours. The first that matches is used.
_CAUSES = (
    (r"Unknown attribute '(\w+)' of type Record", "`wire` returns no entry {0!r}"),
    (r"^'(\w+)'$", "`wire` returns no entry {0!r}"),
    (r"Field '?\"?(\w+)'?\"? was not found in record", "`wire` returns no entry {0!r}"),
    (r"name '(\w+)' is not defined", "{0!r} is not defined"),
    (r"Untyped global name '(\w+)'", "{0!r} is plain Python"),
    (r"class 'bool'.*mask lanes", "a comparison of values from memory decides a branch"),
    (r"(?:getitem|setitem).*table, float", "an index into memory is a plain number, and not a slot"),
)


def cannot_compile(function: Callable[..., Any], error: Exception) -> InputError:
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))  # numba colours its messages.
    cause = ""
    for pattern, wording in _CAUSES:
        if found := re.search(pattern, text, re.DOTALL):
            cause = f": {wording.format(*found.groups())}"
            break
    return InputError(f"it cannot be compiled{_place(function, text)}{cause}. {_ALLOWED}")


def _place(function: Callable[..., Any], text: str) -> str:
    """The line that numba blames, if it is in the user's own file."""
    if not inspect.isfunction(function):
        return ""
    path = function.__code__.co_filename
    found = re.search(rf"at {re.escape(path)} \((\d+)[:)]", text)
    if not found:
        return f" ({path})"
    source = linecache.getline(path, int(found[1])).strip()
    return f" ({path}, line {found[1]}: `{source:.100}`)" if source else f" ({path}, line {found[1]})"
