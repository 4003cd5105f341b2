"""One forecast of each process, for the policies that plan on a single future."""

from __future__ import annotations

import numpy as np

from anm_gym import Outage, Process, Schedule, State
from anm_gym.interface import CaseView, Forecaster, OutageWindow, by_period, outage_window
from anm_policies.formulation.outlook import Futures

_SAMPLES = 200


def states_its_forecast(process: Process) -> bool:
    """A wind speed's schedule does not, since the mean power is not the power at the mean speed."""
    return isinstance(process, Outage) or (isinstance(process, Schedule) and process.unit is None)


def forecast_values(view: CaseView, forecaster: Forecaster, state: State, steps: int) -> np.ndarray:
    """A future whose mean is the forecast. A process that states its forecast takes that, and the others are drawn.

    The draws are the same each time, so that a forecast depends on the state alone.
    """
    processes = {name: view.case.processes[name] for name in view.layout.channels}
    samples = 1 if all(map(states_its_forecast, processes.values())) else _SAMPLES
    values = forecaster.sample(state, np.random.default_rng(0), samples, steps)
    periods = state.period + 1 + np.arange(steps)
    for name, process in processes.items():
        if isinstance(process, Outage):
            stated = during(expected_window(view, state, name), periods)
        elif isinstance(process, Schedule) and states_its_forecast(process):
            stated = by_period(process.values, view.case.periods_per_day)[periods % view.case.periods_per_day]
        else:
            continue
        values[..., view.layout.channel_slices[name]] = stated[:, None, None]
    return values


def forecast(view: CaseView, forecaster: Forecaster, state: State, steps: int) -> Futures:
    return Futures.of(forecaster, state, forecast_values(view, forecaster, state, steps))


def expected_window(view: CaseView, state: State, name: str) -> OutageWindow:
    """Today's outage, given what has been seen of it."""
    outage = view.case.processes[name]
    assert isinstance(outage, Outage)
    window = outage_window(outage, view.case.step_minutes)
    if state.history(name)[0, -1] > 0:
        # It has begun, and if it can, it is taken to last one more period.
        latest = window.last + window.late
        last = max(window.last, min(state.period + 1, latest))
        return OutageWindow(first=state.period, last=last, early=0, late=latest - last)
    return window._replace(late=0) if state.period > window.last else window


def during(window: OutageWindow, periods: np.ndarray, early: int = 0, late: int = 0) -> np.ndarray:
    """Whether each period lies in the outage, if that starts so many periods `early` and ends so many `late`."""
    return (periods >= window.first - early) & (periods <= window.last + late)
