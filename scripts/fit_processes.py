"""Fit the three built-in processes.

First prints how a model that is fitted without every fourth week matches those weeks. Then fits the whole
series, and writes the process files and the summaries that the tests compare their samples with.
"""

from __future__ import annotations

import json
from functools import partial
from pathlib import Path

import numpy as np
from source_series import CREDITS, PERIODS, SERIES, split

from anm_gym.fitting.mixtures import fit_mixture
from anm_gym.fitting.statistics import simulate_days, summarise

ROOT = Path(__file__).parents[1]

# Order, components, and the highest value. The orders follow the thesis and its author's release.
MODELS = {"wind": (2, 12, 30.0), "sun": (1, 10, 750.0), "load": (2, 10, 1.6)}
UNITS = {"wind": "m/s", "sun": "W/m2"}


def main() -> None:
    summaries = {}
    print("| process | series | quantiles | daily range | autocorrelation | ramps |\n" + "|---" * 6 + "|")
    for name, (order, components, highest) in MODELS.items():
        fit = partial(fit_mixture, order=order, components=components, bounds=(0.0, highest), starts=3)
        days = SERIES[name]()
        learning, held_out = split(days)
        samples = simulate_days(fit(learning), PERIODS, days=3, chains=2000)
        for label, series in (("learning", learning), ("held out", held_out), ("samples", samples)):
            print(f"| {name} | {label} | {_row(series)} |")

        process = fit(days).replace(credit=CREDITS[name], unit=UNITS.get(name), independent=name == "load")
        process.save(ROOT / "anm_gym" / "processes" / "data" / f"{name}.json")
        summaries[name] = {key: value.round(4).tolist() for key, value in summarise(days).items()}
    (ROOT / "tests" / "data" / "series_summaries.json").write_text(json.dumps(summaries) + "\n")


def _row(days: np.ndarray) -> str:
    summary = summarise(days)
    summary["daily_mean"] = np.quantile(summary["daily_mean"], [0, 1])
    return " | ".join(" ".join(f"{value:.3g}" for value in values) for values in summary.values())


if __name__ == "__main__":
    main()
