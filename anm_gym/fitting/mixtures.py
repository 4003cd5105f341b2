"""Fit a Gaussian-mixture process to whole days of values."""

from __future__ import annotations

import warnings

import numpy as np

from anm_gym._errors import InputError
from anm_gym.fitting.daily_scale import DailyScale, windows_needed
from anm_gym.fitting.statistics import simulate_days
from anm_gym.processes.base import Process, periods_per_day
from anm_gym.processes.mixture import Mixture, refit_at_step
from anm_gym.processes.schedule import by_period

# Added to each variance, in standardised units. It keeps a component from collapsing on repeated values.
_VARIANCE_FLOOR = 1e-4
_DIGITS = 12


def fit_mixture(
    days: np.ndarray,
    order: int,
    components: int,
    bounds: tuple[float, float],
    seed: int = 0,
    starts: int = 1,
    most_windows: int | None = None,
) -> Mixture:
    """The best mixture that expectation-maximisation finds from `starts` starting points."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture
    from threadpoolctl import threadpool_limits

    scale = DailyScale.of(days)
    windows = scale.windows(days, order)
    needed = windows_needed(order, components)
    if len(windows) < needed:
        raise InputError(
            f"Too little data for order {order} with {components} components: {len(windows)} runs of "
            f"{order + 1} values without a gap, where {needed} are needed. Give a longer series, or ask for less."
        )
    model = GaussianMixture(components, reg_covar=_VARIANCE_FLOOR, max_iter=300, n_init=starts, random_state=seed)
    # One thread is faster at this size, and gives the same sums on every run.
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model.fit(windows if most_windows is None else np.random.default_rng(seed).permutation(windows)[:most_windows])
    return Mixture(
        **scale.fields(bounds),
        weights=model.weights_.tolist(),
        means=model.means_.round(_DIGITS).tolist(),
        covariances=((model.covariances_ + model.covariances_.mT) / 2).round(_DIGITS).tolist(),
    )


def refit(process: Mixture, days: np.ndarray) -> Mixture:
    """The same kind of mixture, fitted to other days."""
    fitted = fit_mixture(days, process.order, len(process.weights), process.bounds)
    return fitted.replace(**{name: getattr(process, name) for name in Process.model_fields})


@refit_at_step.provider
def _refit_at_step(process: Mixture, step_minutes: float) -> Mixture:
    """Longer periods take the means of a sample. Shorter ones interpolate it, so they have no noise of their own."""
    periods = len(process.daily_mean)
    wanted = periods_per_day(step_minutes)
    runs = simulate_days(process, periods, days=3, chains=max(40, 8000 // wanted)).reshape(-1, 4 * periods)
    if wanted < periods:
        return refit(process, np.array([by_period(run, 4 * wanted) for run in runs]).reshape(-1, wanted))
    new, old = [(np.arange(4 * count) + 0.5) / count for count in (wanted, periods)]
    return refit(process, np.array([np.interp(new, old, run) for run in runs]).reshape(-1, wanted))
