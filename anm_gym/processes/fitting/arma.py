"""Fit an ARMA process to whole days of values."""

from __future__ import annotations

import warnings

import numpy as np

from anm_gym._errors import InputError
from anm_gym.processes.arma import Arma
from anm_gym.processes.fitting.daily_scale import DailyScale, windows_needed

_MOST_VALUES = 12_000  # Enough for a dozen coefficients; statsmodels' time grows with every value.


def fit_arma(days: np.ndarray, order: int, ma_order: int, bounds: tuple[float, float]) -> Arma:
    """By maximum likelihood. Gaps, and periods without spread, count as missing values."""
    from statsmodels.tsa.arima.estimators.hannan_rissanen import hannan_rissanen
    from statsmodels.tsa.arima.model import ARIMA
    from threadpoolctl import threadpool_limits

    scale = DailyScale.of(days)
    if len(scale.windows(days, order + ma_order)) < windows_needed(order + ma_order, 1):
        raise InputError(f"Too little data for ARMA({order}, {ma_order}). Give a longer series, or ask for less.")
    values = np.where(scale.deviation > 0, scale.standardise(days), np.nan)
    if values.size > _MOST_VALUES:  # Every few weeks, with a day's gap after each.
        week = np.arange(len(days)) // 7 % -(-values.size // _MOST_VALUES)
        values = np.where((week == 0)[:, None], values, np.nan)[(week == 0) | (np.roll(week, 1) == 0)]
    series = values.ravel()
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = ARIMA(series, order=(order, 0, ma_order), trend="n", concentrate_scale=True)
        # A regression that ignores the gaps lands near the optimum, and saves most of the search.
        rough, _ = hannan_rissanen(series[~np.isnan(series)], order, ma_order, demean=False, unbiased=False)
        is_usable = rough.is_stationary and rough.is_invertible
        start = [*rough.ar_params, *rough.ma_params] if is_usable else [0.9, *[0.0] * (order - 1 + ma_order)]
        result = model.fit(start, cov_type="none", method_kwargs={"maxiter": 15, "factr": 1e10})
    return Arma(
        **scale.fields(bounds),
        ar=result.arparams.tolist(),
        ma=result.maparams.tolist(),
        shock_variance=max(result.scale, 1e-8),
    )
