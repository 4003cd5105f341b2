"""Forecasts that keep learning while an episode runs."""

from __future__ import annotations

import numpy as np

from anm_gym import Case, InputError, Mixture, Predictor, Replay, State
from anm_gym.processes.fitting.mixtures import refit


class RefittingPredictor(Predictor):
    """Every `interval` steps, refits each recording's forecast to the training days and all that it has seen since."""

    def __init__(self, case: Case, interval: int) -> None:
        super().__init__(case)
        self._interval = interval
        self._replays = {
            name: process
            for name, process in case.processes.items()
            if isinstance(process, Replay) and isinstance(process.forecast, Mixture) and name in case._layout.channels
        }
        if not self._replays:
            raise InputError(
                "refit needs a Replay with a Mixture as its forecast; a model's own samples teach it nothing."
            )
        self._series: dict[str, np.ndarray] = {}

    def observe(self, state: State) -> None:
        if state.step == 0 or not self._series:
            self._forget(state)
        for name, replay in self._replays.items():
            series, periods = self._series[name], self._case.periods_per_day
            now = min(state._clock - replay._first_clock, len(series) - 1)
            series[now] = state.history(name)[0, -1]
            if state.step and state.step % self._interval == 0:
                before = replay._first_clock % periods
                days = np.pad(series, (before, -(before + len(series)) % periods), constant_values=np.nan)
                assert isinstance(replay.forecast, Mixture)
                self._forecasters[name] = refit(replay.forecast, days.reshape(-1, periods))

    def _forget(self, state: State) -> None:
        """Keep the training days only, and not even those that this episode has yet to play."""
        assert self._case._calendar is not None
        for name, replay in self._replays.items():
            self._series[name] = np.where(self._case._calendar.is_training(replay), replay._array, np.nan)
            self._series[name][state._clock - replay._first_clock :][: self._case.episode_steps + 1] = np.nan
            self._forecasters[name] = replay._forecaster
