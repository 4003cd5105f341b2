"""The learning curve: an agent's results on the validation episodes as training goes on."""

from __future__ import annotations

import io
from pathlib import Path

import numpy as np

from anm_gym import ANMVectorEnv, Case
from anm_gym.interface.common import write_atomically
from anm_policies.learning.agent import Perceptron

POINT = np.dtype(
    [("timesteps", "i8"), *((name, "f8") for name in ("seconds", "return", "cost", "penalty", "insecure_share"))]
)


def validate(case: Case, network: Perceptron, episodes: int) -> tuple[float, float, float, float]:
    """The mean discounted return, cost and penalty, and the insecure share, on the same episodes every time."""
    envs = ANMVectorEnv(episodes, case, split="validation")
    observations, _ = envs.reset(seed=0)
    cost = penalty = insecure = 0.0
    for step in range(case.episode_steps):
        observations, _, _, _, info = envs.step(network(observations))
        cost += case.discount**step * info["cost_eur"].mean()
        penalty += case.discount**step * info["penalty_eur"].mean()
        insecure += info["insecure"].mean() / case.episode_steps
    return -cost - penalty, cost, penalty, insecure


def write_table(folder: Path, curve: np.ndarray) -> None:
    rows = (",".join(f"{value:.10g}" for value in point) for point in curve.tolist())
    write_atomically(folder / "curve.csv", "\n".join([",".join(POINT.fields or ()), *rows, ""]).encode())


def write_picture(folder: Path, curve: np.ndarray, title: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for label, values in (("cost + penalty", -curve["return"]), ("cost", curve["cost"]), ("penalty", curve["penalty"])):
        axes.plot(curve["timesteps"], values, marker=".", label=label)
    axes.set(xlabel="training steps", ylabel="discounted EUR per validation episode")
    axes.set_yscale("symlog", linthresh=10)
    axes.set_title(title, parse_math=False)
    axes.grid(alpha=0.3)
    axes.legend()
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=120)
    write_atomically(folder / "curve.png", picture.getvalue())
