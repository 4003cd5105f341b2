import itertools

import numpy as np
import pytest
from scipy.stats import norm

from anm_benchmarks import evaluate, simulate
from anm_gym import ANMEnv, InputError
from anm_gym.interface import CaseView, Forecaster
from anm_gym.simulator.layout import layout_of
from anm_policies import assess_budgets, train
from anm_policies.formulation.outlook import Futures, Outlook
from anm_policies.formulation.point_forecast import forecast_values
from anm_policies.solvers.tightening import Trial, cheapest_tight, tighten
from helpers import case_of, mixed_case, started

CERTAIN = "microgrid-schedule:load_error=0,price_error=0,sun_error=0,outage=planned"


def hourly(name):
    """The same day in 24 periods, which solves in a fraction of a second."""
    case = case_of(name).replace(step_minutes=60, episode_steps=24)
    outage = case.processes["outage"]
    longer = outage.replace(early_minutes=2 * outage.early_minutes, late_minutes=2 * outage.late_minutes)
    return case.replace(processes={**case.processes, "outage": longer})


def planned(case, *candidates):
    return assess_budgets(case, [{"gap": 1e-4} | one for one in candidates], samples=1)["planned_eur"].tolist()


def test_a_whole_days_plan_is_tight_and_replays_to_its_own_cost():
    row = evaluate(CERTAIN, ["robust"], episodes=1).episodes.iloc[0]
    assert (row["cost"], row["shed_mwh"], row["losses_mwh"]) == pytest.approx(
        (row["planned_eur"], row["planned_shed_mwh"], row["planned_losses_mwh"]), rel=1e-4
    )
    assert row["gap"] <= 0.002 and abs(row["invented_losses_mwh"]) < 1e-4 and row["penalty"] < 0.1


def test_zero_budgets_equal_the_model_without_uncertainty():
    everything = {"price": 24, "load": 1, "sun": 1, "outage": 2}
    assert planned(hourly("microgrid-schedule"), {}) == pytest.approx(planned(hourly(CERTAIN), everything), rel=2e-4)


def test_a_full_price_budget_equals_dearer_prices():
    case = hourly("microgrid-schedule")
    dearer = case.processes["price"].replace(values=[1.1 * value for value in case.processes["price"].values])
    assert planned(case, {"price": 24}) == pytest.approx(
        planned(case.replace(processes={**case.processes, "price": dearer}), {}), rel=2e-4
    )


@pytest.mark.parametrize(
    ("budget", "values"), [("price", (0, 3, 24)), ("load", (0, 0.03, 1)), ("sun", (0, 0.5, 1)), ("outage", (0, 1))]
)
def test_cost_rises_with_each_budget(budget, values):
    costs = planned(
        hourly("microgrid-schedule:generation_scale=5"), *({budget: value, "worst_case": True} for value in values)
    )
    assert all(low < high for low, high in itertools.pairwise(costs))


def test_the_published_outage_rule_is_cheaper_than_the_worst_case():
    published, worst = planned(hourly("microgrid-schedule"), {"outage": 1}, {"outage": 1, "worst_case": True})
    assert published < worst - 50


def test_the_linearised_baseline_looks_cheapest_and_is_dearest_when_recosted():
    table = assess_budgets(hourly(CERTAIN), [{"network": name} for name in ("cosine", "cone", "recosted")], samples=1)
    assert table["planned_eur"].is_monotonic_increasing
    assert table["planned_losses_mwh"][0] < 0.05 and table["planned_losses_mwh"][1] > 5


def test_shedding_probabilities_follow_the_closed_form():
    demand = np.array([0, 0.01, 0.03])
    table = assess_budgets(hourly("microgrid-schedule"), [{"load": one} for one in demand], samples=6000)
    assert table["extra_shedding"].to_numpy() == pytest.approx(norm.sf(27.86 * demand * np.sqrt(3)), abs=0.025)


def test_replanning_answers_an_outage_that_overruns():
    case = hourly("microgrid-schedule:load_error=0,price_error=0,sun_error=0")
    lengths = [simulate(case, episode=number)["islanded"]["utility"].sum() for number in range(2)]
    summary = evaluate(case, ["no-control", "merit-order", "robust", "robust:replan=12"], episodes=2).summary()
    assert max(lengths) > 3 and not summary["fallbacks"].any()
    assert summary["return_mean"].iloc[0] < summary["return_mean"].iloc[1] < summary["return_mean"].iloc[2:].min()
    assert summary["cost_mean"].iloc[3] != summary["cost_mean"].iloc[2]


def test_without_a_plan_it_falls_back_on_the_rule():
    summary = evaluate(hourly(CERTAIN), ["merit-order", "robust:time_limit=0"], episodes=1).summary()
    assert summary["return_mean"].nunique() == 1 and summary["fallbacks"].tolist() == [0, 24]
    assert summary["timeouts"].tolist() == [0, 1]


def test_the_forecast_only_optimum_is_that_of_an_enumeration():
    """582.8 EUR, found by trying every commitment with a local AC solver."""
    row = evaluate(
        "feeder-flow:load_error=0,sun_error=0", ["feeder-misocp:scenarios=1,gap=0.0001"], episodes=1, steps=1
    ).episodes
    assert (row["cost"][0], row["planned_eur"][0]) == pytest.approx((582.8, 582.8), abs=0.06)


@pytest.mark.parametrize("algorithm", [1, 2])
def test_a_tightened_solution_replays_to_its_own_cost(algorithm):
    """In a scenario of very low demand the import falls short, and the plain relaxation invents losses."""
    env = ANMEnv("feeder-flow:study=voltage")
    env.reset(seed=0)
    policy = started(f"feeder-misocp:algorithm={algorithm},gap=0.001", env.case)
    forecaster = Forecaster(env.case)
    values = forecast_values(CaseView(env.case), forecaster, env.state, steps=1)[0]
    values[:, layout_of(env.case).channel_slices["load"]] *= 0.55
    outlook = Outlook.of_each(CaseView(env.case), Futures.of(forecaster, env.state, values[None]))
    _, info = forecaster.step(env.state, policy._plan_for(outlook).action(), values)
    notes = policy.diagnostics
    assert not notes["loose_decisions"] and notes["solves"] > 1 and notes["bound_eur"] < notes["planned_eur"]
    assert info["cost_eur"].mean() == pytest.approx(notes["planned_eur"], rel=1e-3)


@pytest.mark.parametrize("threshold", [0.003, 5.2, 1e5])
def test_algorithm_1_finds_the_least_weight_that_is_tight(threshold):
    trials = tighten(
        lambda weight: Trial(
            None, weight, 100 + 10 * (weight >= threshold) + weight / threshold, 10, weight >= threshold
        )
    )
    assert threshold <= cheapest_tight(trials).weight < threshold / 0.95


def test_the_rule_holds_the_exchange_through_a_day():
    none, rule = evaluate(
        "feeder-flow:study=day,load_error=0,sun_error=0", ["no-control", "proportional"], episodes=1
    ).episodes["missed"]
    assert (none, rule) == (24, 0)


@pytest.mark.parametrize("case", ["microgrid-schedule", "feeder-flow"])
def test_both_can_be_trained_on_and_reported(case, tmp_path):
    train(case, "ppo:num_envs=16,n_steps=16,batch_size=128", out=tmp_path / "agent", timesteps=256)
    results = evaluate(case, ["random", tmp_path / "agent"], episodes=2, out=tmp_path / "results")
    results.export(tmp_path / "report.html")
    assert results.errors.empty and case in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("case", "policy", "message"),
    [
        ("case5", "merit-order", "for cases like microgrid-schedule"),
        ("case5", "robust:price=3", "protects the bill of a Supply"),
        ("case5", "robust:outage=1", "needs exactly one Outage"),
        ("feeder-flow", "milp", "FeederUnit 2: it follows the flow in its branch '1-2'.*Use feeder-misocp"),
    ],
)
def test_a_policy_for_another_kind_of_case_says_so(case, policy, message):
    with pytest.raises(InputError, match=message):
        evaluate(case, [policy])


def test_ac_mpc_beats_the_rule_and_the_day_ahead_plan():
    policies = ["ac-mpc", "merit-order", "robust", "robust:load=0.03"]
    summary = evaluate(hourly("microgrid-schedule"), policies, episodes=1).summary()
    assert summary["return_mean"].argmax() == 0 and not summary["fallbacks"].any()


def test_the_day_ahead_plan_takes_services_and_fitted_processes():
    case = mixed_case(60).replace(episode_steps=24)
    policies = ["robust", "robust:load=1", "robust:load=1,sun=1"]
    episodes = evaluate(case, policies, episodes=1, seed=2).episodes
    assert not episodes["fallbacks"].any() and episodes["activations"].iloc[0] > 0
    assert episodes["planned_eur"].nunique() == 3
