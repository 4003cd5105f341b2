"""Arguments that several commands share."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from anm_gym import InputError

POLICY_HELP = "A name with options (milp:scenarios=3), the folder of a trained agent, or module:Class:key=value."

CaseName = Annotated[
    str, typer.Argument(metavar="CASE", help="A name with options (case33:flex=high), or a case file.")
]
Steps = Annotated[int | None, typer.Option(help="Steps in an episode.  [default: the case's, mostly 288]")]
Seed = Annotated[int, typer.Option(help="Chooses the episodes.")]
Baseline = Annotated[str | None, typer.Option(help="Also show paired differences from this policy.")]


def check_new(default: Path) -> Path:
    """A name that the user did not choose must not replace anything."""
    if default.exists():
        raise InputError(f"{default} exists already. Give --out, with that name to replace it, or with another.")
    return default
