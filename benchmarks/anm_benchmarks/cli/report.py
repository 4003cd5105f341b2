"""`anm-gym report`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from anm_benchmarks import load_results
from anm_benchmarks.cli.arguments import Baseline, Plugins
from anm_gym import InputError


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder that evaluate wrote with --out.")],
    out: Annotated[
        Path | None, typer.Option(help="A .html page, or a .csv, .md or .tex table.  [default: DIR/report.html]")
    ] = None,
    baseline: Baseline = None,
    plugins: Plugins = None,
) -> None:
    """Write results as one HTML page that works offline, or as a table."""
    out = out or folder / "report.html"
    results = load_results(folder)
    if results.episodes.empty:
        raise InputError(f"{folder} holds no finished episode yet. Run its evaluation again to go on.")
    results.export(out, baseline)
    print(f"Wrote {out}.")
