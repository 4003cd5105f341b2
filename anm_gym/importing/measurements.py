"""Make a replay of a user's Series, telling from its name and values what it measures."""

from __future__ import annotations

import re
from typing import Any

from anm_gym._errors import InputError
from anm_gym.processes.replay import Replay

# How a column's name may spell a unit of weather; the unit that generators read; the factor to it.
_UNITS = (("km/?h", "m/s", 1 / 3.6), ("m/s(ec)?", "m/s", 1), ("kw/m", "W/m2", 1000), ("w/m", "W/m2", 1))
_WEATHER = re.compile(r"speed|geschw|irradi|strahl|(?<![a-z])ghi(?![a-z])")


def replay_of(name: str, series: Any, step_minutes: float) -> tuple[Replay, str]:
    """The replay for the process `name`, and a note on what was assumed."""
    replay = Replay.from_series(series, step_minutes)
    title = str(series.name).lower()
    note = f"the series for {name!r} is replayed, and causal policies assume that its present value persists"
    if replay.high <= 0 or (not name.startswith("load") and -replay.low > replay.high):
        raise InputError(
            f"The series for {name!r} is mostly negative. Give consumption and generation as positive numbers."
        )
    if not name.startswith("load"):
        for pattern, unit, factor in _UNITS:
            if found := re.search(f"(?<![a-z]){pattern}(?![a-z])", title):
                note += f"; its name says {found.group()}"
                return Replay.from_series(series * factor, step_minutes, unit=unit), note
        if _WEATHER.search(title):
            raise InputError(
                f"The series {series.name!r} seems to be weather, in a unit that its name does not tell. "
                'Pass Replay.from_series(series, unit="m/s") or unit="W/m2".'
            )
    if (peak := max(replay.high, -replay.low)) > 1:
        note += f"; it is taken as a power, and its peak of {peak:g} stands for each element's nominal power"
        replay = Replay.from_series(series / peak, step_minutes)
    else:
        note += f"; it stays within 1, so it is taken as a share of each element's nominal power, up to {peak:g}"
    return replay, note
