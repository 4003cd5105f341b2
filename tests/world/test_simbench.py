import numpy as np
import pandapower as pp
import pytest

from anm_benchmarks import evaluate, simulate
from anm_gym.importing.simbench_profiles import simbench_net
from helpers import case_of

pytestmark = pytest.mark.xdist_group("simbench")  # Reading the data set takes seconds, so one worker does it.
CASE = "simbench-rural:window=0"


def test_the_rural_case_has_its_stores_services_and_weeks():
    case = case_of(CASE)
    assert tuple(map(len, (case.loads, case.generators, case.batteries, case.services))) == (96, 10, 90, 100)
    assert sum(service.signal_mw[0] > 0 for service in case.services) == 50
    assert (str(case.date_ranges.test[0][0]), case.episode_steps) == ("2016-02-12", 14 * 96)


def test_a_replayed_period_equals_pandapower_on_simbenchs_own_profiles():
    import copy

    import simbench

    net = copy.deepcopy(simbench_net("1-MV-rural--2-sw"))
    tables = simulate(case_of(CASE), steps=14 * 96)
    for (table, column), values in simbench.get_absolute_values(net, profiles_instead_of_study_cases=True).items():
        if table in ("load", "sgen"):
            net[table][column] = values.iloc[42 * 96 + 50]
    net.storage["p_mw"] = 0.0
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    assert tables["vm_pu"].loc["2016-02-12 12:30", list(net.bus.index)].to_numpy() == pytest.approx(
        net.res_bus["vm_pu"], abs=1e-6
    )
    loading = tables["loading_percent"].loc["2016-02-12 12:30", [f"line {index}" for index in net.line.index]]
    assert np.abs(loading.to_numpy() - net.res_line["loading_percent"]).max() < 1e-3


def test_ac_mpc_removes_the_penalty():
    penalty = simulate(case_of(CASE))["totals"]["penalty_eur"]
    day = penalty.between_time("00:15", "03:00").idxmax().date()
    windy = case_of(CASE).replace(date_ranges=case_of(CASE).date_ranges.replace(test=(day, day)))
    none, mpc = evaluate(windy, ["no-control", "ac-mpc"], episodes=1, steps=12).summary().to_dict("records")
    assert mpc["penalty_mean"] < 0.1 * none["penalty_mean"] and mpc["return_mean"] > none["return_mean"]
