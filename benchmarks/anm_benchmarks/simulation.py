"""`simulate`: one episode in full, as tables under the user's ids."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from anm_benchmarks.episodes import Trace, play
from anm_benchmarks.study import Job, Setting, labelled
from anm_benchmarks.tables import as_csv
from anm_gym import Case, InputError
from anm_gym.interface import CaseView
from anm_gym.interface.common import PathLike, check_count, listing, write_atomically

if TYPE_CHECKING:
    import pandas as pd


def simulate(
    case: PathLike | Case,
    policy: Any = "no-control",
    *,
    steps: int | None = None,
    seed: int = 0,
    episode: int = 0,
    out: PathLike | None = None,
) -> dict[str, pd.DataFrame]:
    """Play one of `evaluate`'s episodes, and return a table for each quantity, with a row for each period.

    There is one for each array of the `State`, such as `"vm_pu"`, `"loading_percent"` and `"output_mw"`, with the
    elements' ids as columns; and `"totals"`, with the costs and violations, not discounted. Rows are indexed by the
    date and time of a recording, or else by the hours since the start. `out` is a folder for them, as CSV files.
    """
    setting = Setting.of(case, seed, steps)
    [(label, source)] = labelled([policy]).items()
    number = check_count("episode", episode, least=0, most=2**63)
    job = Job.of(setting, label, source, episodes=1)
    if out is not None:
        _check_folder(Path(out), setting.case)
    [played], trace = play(setting.case, job.policy, [number], seed=seed, traced=number, sees_future=job.sees_future)
    if played.error:
        raise InputError(f"{label} failed at step {played.steps}: {played.error}")
    tables = as_tables(setting.case, trace)
    for name, table in tables.items() if out is not None else ():
        write_atomically(Path(out or "") / f"{name}.csv", as_csv(table).encode())
    return tables


def _check_folder(folder: Path, case: Case) -> None:
    """A table that this case would not replace would pass for one of its own."""
    unused = (f"{name}.csv" for name, wires in CaseView(case).layout.states.items() if not wires)
    if stale := [name for name in unused if (folder / name).exists()]:
        raise InputError(f"{folder} holds tables of another case: {listing(stale)}. Remove them, or use a new folder.")


def as_tables(case: Case, trace: Trace) -> dict[str, pd.DataFrame]:
    import pandas as pd

    minutes = trace["clock"] * case.step_minutes
    if not CaseView(case).is_dated:
        index = pd.Index(minutes / 60, name="hours")
    else:
        index = pd.to_datetime(np.round(minutes * 60), unit="s").rename("time")
    tables = {
        name: pd.DataFrame(trace[name], index, [wire.owner for wire in wires], copy=True)
        for name, wires in CaseView(case).layout.states.items()
        if wires
    }
    if "loading_percent" in tables:
        tables["loading_percent"].loc[:, [branch.rating_mva is None for branch in case.grid.branches]] = np.nan
    totals = {name: values for name, values in trace.items() if name not in tables and name != "clock"}
    return tables | {"totals": pd.DataFrame(totals, index)}
