"""Choose the caps and reactive set-points that cost least over many samples of the next period."""

from __future__ import annotations

import numpy as np

from anm_policies.mpc.next_period import Hinges, NextPeriod, Samples
from anm_policies.mpc.sensitivity import Sensitivity
from anm_policies.planning.fleet import Fleet

# The chance given to a surge that no sample shows, in which every generator reaches its cap. It is what makes
# each cap the highest safe one even in a calm, where the samples alone would accept any.
_SURGE_PROBABILITY = 0.02
_SURGE_LEVELS, _SURGE_CHANCES = np.array([0.1, 0.3, 1.0]), np.array([1e-3, 3e-4, 1e-4])
_POTENTIAL_POOLS = 16
_ROUNDS, _SETTLED_SHARE = 4, 2e-2


def dispatch(
    period: NextPeriod,
    samples: Samples,
    sensitivity: Sensitivity,
    guess: np.ndarray,
    energy_price: float,
    certain: bool,
) -> np.ndarray:
    """Linearise the true AC flow at the guess, minimise, and repeat from the result. Batteries stay as guessed."""
    fleet, batteries = period.fleet, guess[period.batteries]
    low = np.concatenate([np.zeros_like(fleet.p_max_mw), fleet.q_min_mvar, batteries])
    high = np.concatenate([samples.potential_mw[0] if certain else fleet.p_max_mw, fleet.q_max_mvar, batteries])
    worlds = [samples] if certain else [world.thinned(guess[period.caps]) for world in _with_surge(samples, fleet)]
    levels, chances = _potential_levels(samples.potential_mw, high[period.caps])
    loss_price = max(energy_price, 0.0) * fleet.step_hours
    curtailment_price = fleet.curtailment_eur_per_mw(np.array([energy_price]))[0]
    loss_hessian = loss_price * sensitivity.loss_curvature()

    x, multipliers, bend = np.clip(guess, low, high), None, np.zeros_like(loss_hessian)
    for _ in range(3 * _ROUNDS if certain else _ROUNDS):
        flows = [period.flows(x, world) for world in worlds]
        risks = [period.risk(x, *pair, sensitivity, high - low) for pair in zip(worlds, flows, strict=True)]
        mean_voltage = np.average(flows[0].voltage, axis=0, weights=worlds[0].probability)
        gradient = loss_price * sensitivity.loss_slopes(mean_voltage)[period.direction]
        # A curtailed megawatt is paid for, but no longer causes losses.
        net_price = np.maximum(curtailment_price - gradient[period.caps], 1e-3)
        gradient[period.caps] = 0.0
        weights = chances[:, None] * net_price
        slopes = -(weights[..., None] * np.eye(len(x))[period.caps]).reshape(-1, len(x))
        hinges = [*risks, Hinges(slopes, (weights * (levels - x[period.caps])).ravel())]

        # A cap moves the injection only as often as it binds.
        effect = np.ones(len(x))
        effect[period.caps] = samples.probability @ (samples.potential_mw >= x[period.caps] - 1e-6)
        # The risks' curvature needs their multipliers, so the first round solves twice.
        for _ in range(2 if multipliers is None else 1):
            hessian = (loss_hessian + bend)[np.ix_(period.direction, period.direction)] * np.outer(effect, effect)
            moved, multipliers = period.minimise(x, (low, high), (hessian, gradient), hinges)
            bend = period.curvature(risks, multipliers, sensitivity)
        change, x = np.abs(moved - x), moved
        if (change <= (_SETTLED_SHARE / 50 if certain else _SETTLED_SHARE) * (high - low)).all():
            break
    return x


def _with_surge(samples: Samples, fleet: Fleet) -> tuple[Samples, Samples]:
    surge = np.broadcast_to(fleet.p_max_mw, samples.potential_mw.shape)
    return (
        Samples(samples.power, samples.potential_mw, samples.probability * (1 - _SURGE_PROBABILITY)),
        Samples(samples.power, surge, samples.probability * _SURGE_PROBABILITY),
    )


def _potential_levels(potential_mw: np.ndarray, highest_mw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each generator's potential as a few levels (first axis) with their chances, and some faint ones above."""
    ranked = np.sort(potential_mw, axis=0)[::-1]
    starts = np.unique((len(ranked) * np.linspace(0, 1, _POTENTIAL_POOLS, endpoint=False) ** 2).astype(int))
    sizes = np.diff(starts, append=len(ranked))
    surges = ranked[0] + _SURGE_LEVELS[:, None] * (highest_mw - ranked[0])
    levels = np.add.reduceat(ranked, starts) / sizes[:, None]
    return np.vstack([levels, surges]), np.append(sizes / len(ranked), _SURGE_CHANCES)
