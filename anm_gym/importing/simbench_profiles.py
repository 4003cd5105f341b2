"""SimBench's grids and their year of profiles."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from anm_gym._errors import require_extra, unknown
from anm_gym.processes.replay import Replay

CREDIT = (
    "Contains information from SimBench (University of Kassel, TU Dortmund, RWTH Aachen University and Fraunhofer "
    "IEE), which is made available under the Open Database License 1.0."
)
_TABLES = ("load", "renewables", "powerplants")


@functools.lru_cache(maxsize=1)
def simbench_net(code: str) -> Any:
    """The net is shared between calls, and must not be changed."""
    require_extra("simbench", "simbench", "A SimBench grid")
    import simbench

    if code not in (codes := simbench.collect_all_simbench_codes()):
        raise unknown("SimBench code", code, [other for other in codes if other.startswith(("1-MV-", "1-LV-"))])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        net = simbench.get_simbench_net(code)
    net.name = code
    return net


def profile_names(profiles: Mapping[str, Any]) -> set[str]:
    return {name for table in _TABLES for name in profiles.get(table, ())} - {"time"}


def profile_replays(profiles: Mapping[str, Any], names: Iterable[str], step_minutes: float) -> dict[str, Replay]:
    """Demand counts as known ahead, as in the thesis's study."""
    import pandas as pd

    replays = {}
    for name in names:
        kind = next(table for table in _TABLES if name in profiles.get(table, ()))
        table = profiles[kind]
        # The labels follow daylight saving, but the rows are a steady step apart.
        labels = pd.to_datetime(table["time"].head(50), dayfirst=not str(table["time"].iloc[0])[:4].isdecimal())
        times = pd.date_range(labels.iloc[0], periods=len(table), freq=labels.diff().median())
        series = table[name].set_axis(times)
        replays[name] = Replay.from_series(series, step_minutes, known=kind == "load", credit=CREDIT)
    return replays
