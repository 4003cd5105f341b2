"""The one error on which a policy may fall back. Any other is a bug, and must surface."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator


class SolverError(Exception):
    """A solver crashed, or ended with neither a solution nor a proof that there is none."""


@contextlib.contextmanager
def solver_call(name: str) -> Iterator[None]:
    """Around a call into a solver, and around nothing of our own."""
    try:
        yield
    except Exception as error:
        raise SolverError(f"{name} raised {error!r}") from error
