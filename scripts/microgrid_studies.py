"""Repeat the published studies of the two microgrids, and print the tables of their pages in docs/.

python scripts/microgrid_studies.py schedule|budgets|feeder|tightening
"""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from anm_benchmarks import evaluate
from anm_gym import Action, ANMEnv, Case, Predictor, State, load_case
from anm_policies import assess_budgets, make_policy

CERTAIN = "microgrid-schedule:load_error=0,price_error=0,sun_error=0"
PLAN = ["planned_eur", "planned_losses_mwh", "planned_shed_mwh", "gap"]

_COMMON: dict[str, Any] = {
    "compensator_mvar": [0.04, 0.015, 0.045, 0.1, 0.075, 0.075],
    "unit_mw": [0.2, 0.25, 0.4, 0, 0.3],
    "unit_mvar": [0.1, 0.125, 0.1162, 0, 0.15],
}
# The set-points of the paper's voltage study, by the number of scenarios that they were found with.
PUBLISHED = {
    1: Action(
        unit_on=[1, 1, 1, 0, 1], feeder_on=[1, 0, 1], flow_mw=[2.5, 0, 0.6692], flow_mvar=[1.5, 0, 0.8012], **_COMMON
    ),
    10: Action(
        unit_on=[1, 1, 0, 0, 1], feeder_on=1, flow_mw=[2.5, 1.3841, 0.6187], flow_mvar=[1.5, 0.7454, 0.6629], **_COMMON
    ),
}


def replay(case: str | Case, action: Action, samples: int) -> tuple[State, dict[str, np.ndarray]]:
    env = started(case)
    predictor = Predictor(env.case)
    return predictor.step(env.state, action, predictor.sample(env.state, np.random.default_rng(0), samples)[0])


def outcome(case: str | Case, action: Action) -> str:
    state, info = replay(case, action, samples=30_000)
    low = np.mean(state.vm_pu.min(axis=1) < 0.9)
    return f"{info['cost_eur'].mean():.1f} EUR, missed {info['missed'].mean():.1%}, undervoltage {low:.2%}"


def started(case: str | Case) -> ANMEnv:
    env = ANMEnv(case)
    env.reset(seed=0)
    return env


def decide_and_replay(case: str | Case, name: str) -> None:
    env, policy = started(case), make_policy(name)
    policy.reset(env.case, np.random.default_rng(1))
    print(f"{name}: {outcome(case, policy.act(env.state))}; {policy.diagnostics}", flush=True)


def schedule() -> None:
    networks = [f"robust:network={name}" for name in ("cosine", "cone", "recosted")]
    for options in ("outage=planned", "outage=none", "outage=none,generation_scale=20"):
        episodes = evaluate(f"{CERTAIN},{options}", networks, episodes=1).episodes.set_index("policy")
        episodes["seconds"] = episodes["decision_ms_mean"] * 144 / 1000
        print(options, episodes[[*PLAN, "invented_losses_mwh", "seconds"]].round(4).to_string(), sep="\n", flush=True)
    one_at_a_time = [{"load": 1}, {"outage": 6}, {"price": 144}, {"sun": 1}]
    print(assess_budgets("microgrid-schedule", one_at_a_time, samples=1).round(3).to_string(), flush=True)
    policies = [
        "merit-order",
        "robust",
        "robust:load=0.03",
        "robust:load=0.03,outage=6,worst_case=true",
        "robust:replan=36",
        "ac-mpc",
    ]
    print(evaluate("microgrid-schedule", policies, episodes=4))


def budgets() -> None:
    grid = [
        {"price": 144, "sun": 1, "load": d, "outage": o}
        for d in (0, 0.001, 0.005, 0.01, 0.02, 0.03, 1)
        for o in (0, 3, 6)
    ]
    print(assess_budgets("microgrid-schedule", grid).round(4).to_string())


def feeder() -> None:
    for scenarios, action in PUBLISHED.items():
        print(f"published set-points, {scenarios} scenarios: {outcome('feeder-flow:study=voltage', action)}")
    for name in ("proportional", "feeder-misocp:scenarios=1", "feeder-misocp"):
        decide_and_replay("feeder-flow", name)
    print("With demand at 0.55, the import falls short:")
    case = load_case("feeder-flow", study="voltage", load_error=0, sun_error=0)
    low = case.replace(processes={**case.processes, "load": case.processes["load"].replace(values=[0.55])})
    for algorithm in (1, 2):
        decide_and_replay(low, f"feeder-misocp:scenarios=1,algorithm={algorithm}")


def tightening() -> None:
    policies = [f"misocp:scenarios=1,loss_weight={weight}" for weight in (1, 3, "auto")]
    episodes = evaluate("case5", policies, episodes=4).episodes
    print(episodes.groupby("policy")[["cost", "penalty", "loose_decisions", "decision_ms_mean"]].mean().to_string())


if __name__ == "__main__":
    {"schedule": schedule, "budgets": budgets, "feeder": feeder, "tightening": tightening}[sys.argv[1]]()
