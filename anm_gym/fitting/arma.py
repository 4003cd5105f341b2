"""Fit an ARMA process to whole days of values."""

from __future__ import annotations

import functools
import warnings

import numpy as np

from anm_gym._errors import InputError
from anm_gym.fitting.daily_scale import DailyScale, windows_needed
from anm_gym.processes.arma import Arma

_MOST_VALUES = 12_000  # Enough for a dozen coefficients; statsmodels' time grows with every value.


def fit_arma(days: np.ndarray, order: int, ma_order: int, bounds: tuple[float, float]) -> Arma:
    """By maximum likelihood. Gaps, and periods without spread, count as missing values."""
    from statsmodels.tsa.arima.estimators.hannan_rissanen import hannan_rissanen
    from statsmodels.tsa.arima.model import ARIMA
    from threadpoolctl import threadpool_limits

    scale = DailyScale.of(days)
    if len(scale.windows(days, order + ma_order)) < windows_needed(order + ma_order, 1):
        raise InputError(f"Too little data for ARMA({order}, {ma_order}). Give a longer series, or ask for less.")
    series = _thinned(np.where(scale.deviation > 0, scale.standardise(days), np.nan)).ravel()
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = ARIMA(series, order=(order, 0, ma_order), trend="n", concentrate_scale=True)
        fit = functools.partial(model.fit, cov_type="none", method_kwargs={"maxiter": 15, "factr": 1e10})
        try:
            # A regression that ignores the gaps lands near the optimum, and saves most of the search.
            rough, _ = hannan_rissanen(series[~np.isnan(series)], order, ma_order, demean=False, unbiased=False)
            result = fit([*rough.ar_params, *rough.ma_params])
        except ValueError:  # It landed on a model that is not stationary, or not invertible.
            result = fit([0.9, *[0.0] * (order - 1 + ma_order)])
    return Arma(
        **scale.fields(bounds),
        ar=result.arparams.tolist(),
        ma=result.maparams.tolist(),
        shock_variance=max(result.scale, 1e-8),
    )


def _thinned(days: np.ndarray) -> np.ndarray:
    """Every few weeks of the days that have values, with a day's gap after each stretch."""
    has_values = ~np.isnan(days).all(axis=1)
    stride = -(-np.count_nonzero(has_values) * days.shape[1] // _MOST_VALUES)
    kept = has_values & ((np.cumsum(has_values) - 1) // 7 % stride == 0)
    return np.where(kept[:, None], days, np.nan)[kept | np.roll(kept, 1)]
