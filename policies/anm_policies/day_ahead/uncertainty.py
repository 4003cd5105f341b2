"""What the rest of a day may bring, and how much protection a plan buys against it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from anm_gym import InputError, Outage, State, Supply
from anm_gym.interface import CaseView, Forecaster
from anm_policies.formulation.outlook import Futures, Outlook
from anm_policies.formulation.point_forecast import during, expected_window, forecast_values, states_its_forecast
from anm_policies.rules.site import devices_of

_RANGE_QUANTILES = (0.05, 0.95)  # What counts as the range of a process that states none.


@dataclass(frozen=True)
class Budgets:
    """`price` and `outage` count periods; `load` and `sun` run from 0 to 1."""

    price: float = 0.0
    load: float = 0.0
    sun: float = 0.0
    outage: int = 0

    def check(self, view: CaseView) -> None:
        """Refuse a budget for something that the case does not have."""
        supplies = devices_of(view.case, Supply)
        if self.price and not supplies:
            raise InputError("The budget `price` protects the bill of a Supply, and the case has none. Leave it out.")
        if self.outage and len(outages_of(view)) != 1:
            found = "".join(f" Supply {one.id!r} has the outage_process {one.outage_process!r}." for one in supplies)
            raise InputError(f"The budget `outage` needs exactly one Outage, behind a Supply.{found} Leave it out.")


def outages_of(view: CaseView) -> list[str]:
    names = dict.fromkeys(supply.outage_process for supply in devices_of(view.case, Supply))
    return [name for name in names if isinstance(view.case.processes[name], Outage)]


def outlooks(view: CaseView, forecaster: Forecaster, state: State, budget: int, worst_case: bool) -> list[Outlook]:
    """The forecast up to and with the next midnight, as a path, once for each outage to plan for.

    Those are each split of the budget between the outage's two ends or, in the `worst_case`, one that covers them all.
    """
    periods = np.arange(state.period + 1, view.case.periods_per_day + 1)
    values = forecast_values(view, forecaster, state, len(periods))
    variants = [values]
    if budget:
        [name] = outages_of(view)
        window = expected_window(view, state, name)
        if worst_case:
            splits = [(min(budget, window.early), min(budget, window.late))]
        else:
            budget = min(budget, window.early + window.late)
            earlies = range(max(budget - window.late, 0), min(budget, window.early) + 1)
            splits = [(early, budget - early) for early in earlies]
        variants = [values.copy() for _ in splits]
        for variant, (early, late) in zip(variants, splits, strict=True):
            variant[..., view.layout.channel_slices[name]] = during(window, periods, early, late)[:, None, None]
    return [Outlook.of_mean(view, Futures.of(forecaster, state, variant)) for variant in variants]


def spreads(view: CaseView, processes: Iterable[str], sampled: np.ndarray) -> np.ndarray:
    """How far quantities that follow these processes may err, as shares of their forecasts, `(periods, quantities)`.

    A schedule states that itself. For any other process it is read off the samples, `(periods, samples, quantities)`.
    """
    low, high = np.quantile(sampled, _RANGE_QUANTILES, axis=1)
    size = np.abs(sampled.mean(axis=1))
    shares = np.minimum((high - low) / 2 / np.where(size > 0, size, np.inf), 1.0)
    for column, name in enumerate(processes):
        if states_its_forecast(process := view.case.processes[name]):
            shares[:, column] = getattr(process, "spread", 0.0)
    return shares
