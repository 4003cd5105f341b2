"""Record what the present version promises, in a new folder beside this file. A recorded folder is never changed.

PYTHONPATH=tests python -m released.record
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd

import anm_gym as anm
from anm_benchmarks import run_suite
from anm_policies import train
from released.surface import surface
from released.trajectories import trajectory, variants

ALGO, TIMESTEPS = "ppo:hidden=4,num_envs=4,n_steps=8,batch_size=32", 32
SUITE = """\
format_version = 1
episodes = 2
steps = 6
seed = 3

[[groups]]
cases = ["case.json"]
policies = ["no-control", "random", "agent"]
episodes = 1

[[groups]]
cases = ["case.json"]
policies = ["agent"]
"""


def processes():
    time, rng = pd.date_range("2024-05-01", periods=8 * 24, freq="h"), np.random.default_rng(0)
    share = pd.Series(0.6 + 0.3 * np.sin(np.cumsum(rng.normal(0, 0.3, len(time)))), time, name="made up").round(2)
    mixture = anm.fit_process(share, order=1, components=2, step_minutes=60)
    return {
        "wind": anm.fit_process(14 * share, order=2, components=2, step_minutes=60, unit="m/s"),
        "load": anm.fit_process(share, model="arma", order=1, ma_order=1, step_minutes=60, independent=True),
        "sun": anm.Replay.from_series(share, 60, forecast=mixture, noise_group="sky"),
        "price": anm.UncertainSchedule(values=[40, 60], spread=0.1, law="normal", high=65),
        "outage": anm.Outage(start_hour=3, end_hour=5, early_minutes=60, late_minutes=60),
        "import_mw": anm.Schedule(values=[1, 0.5]),
        "import_mvar": anm.Schedule(values=[0.2]),
    }


def case_with_every_kind():
    transformer = {"ratio": 0.99, "shift_degree": 150, "to_rating_mva": 8.5, "max_loading_percent": 90}
    cable = {"b_from_pu": 2e-3, "b_to_pu": 2e-3, "g_from_pu": 1e-4, "g_to_pu": 1e-4, "rated_ends": "from"}
    grid = anm.Grid(
        base_mva=10,
        buses=[
            anm.Bus(id="hv", vn_kv=110, vm_min_pu=None, vm_max_pu=None),
            anm.Bus(id=1, vn_kv=20, name="Süd", x=1, y=2, shunt_mw=0.01, shunt_mvar=-0.1),
            *(anm.Bus(id=bus, vn_kv=20, vm_min_pu=0.97, vm_max_pu=1.04) for bus in (2, 3)),
            anm.Bus(id=4, vn_kv=20, in_service=False),
        ],
        branches=[
            anm.Branch(id="t", from_bus="hv", to_bus=1, r_pu=2e-3, x_pu=0.04, rating_mva=9, **transformer),
            anm.Branch(id=7, from_bus=1, to_bus=2, r_pu=0.06, x_pu=0.04, rating_mva=3, **cable),
        ],
        slacks=[anm.Slack(bus="hv", vm_pu=1.01, va_degree=5)],
        couplers=[(2, 3)],
    )
    reactive, edge = {"q_min_mvar": -0.5, "q_max_mvar": 0.6}, anm.Edge(intercept_mvar=1, slope=0.2)
    stay = {"arrival_hour": 2, "departure_hour": 9, "arrival_soc": 0.2, "departure_soc": 0.6}
    devices = [
        anm.Load(id=1, bus=1, p_mw=2, q_mvar=0.5),
        anm.Load(id="farm", bus=3, p_mw=1, q_mvar=0.2, q_process="import_mvar"),
        anm.Service(id=1, load=1, signal_mw=[0.2, -0.1, -0.1], fee_eur=0.3),
        anm.Shedding(id=1, load="farm", eur_per_mwh=600),
        anm.Generator(id=1, bus=2, p_max_mw=6, process="wind", upper_edge=edge, lower_edge=edge, **reactive),
        anm.FixedGenerator(id=1, bus=3, p_max_mw=1, q_mvar=0.1, process="sun"),
        anm.Battery(id=1, bus=2, p_max_mw=0.5, e_max_mwh=2, e_min_mwh=0.2, wear_eur_per_mwh=1),
        anm.CarPark(id=1, bus=1, p_max_mw=0.3, e_max_mwh=1, **stay),
        anm.Compensator(id=1, bus=1, **reactive),
        anm.Dispatchable(id=1, bus=1, p_min_mw=0.1, p_max_mw=1, ramp_mw_per_h=0.5, eur_per_mwh=50, start_eur=7),
        anm.FeederUnit(id=1, bus=2, p_max_mw=0.5, branch=7, flow_limit_mva=2, eur_per_mw2_h=100, **reactive),
        anm.Supply(id="utility", unserved_eur_per_mwh=600),
        anm.Exchange(id="utility", import_eur_per_mwh=10, fine_eur_per_mwh=20),
    ]
    days = {"train": ("2024-05-01", "2024-05-04"), "validation": ("2024-05-05", "2024-05-06")}
    return anm.Case(
        name="sample",
        description="Every kind of device and process, on made-up data.",
        step_minutes=60,
        discount=0.95,
        episode_steps=24,
        assumptions=["nothing here is real"],
        date_ranges=anm.DateRanges(**days, test=("2024-05-07", "2024-05-08")),
        prices=anm.Prices(energy_eur_per_mwh=[30, 50], voltage_eur_per_pu=5e3, overload_eur_per_mva=80),
        grid=grid,
        devices=devices,
        processes=processes(),
    )


def record(folder):
    folder.mkdir()
    case = case_with_every_kind()
    case.save(folder / "case.json")
    case.processes["wind"].save(folder / "process.json")
    train(case, ALGO, out=folder / "agent", timesteps=TIMESTEPS)
    (folder / "agent" / "curve.png").unlink()
    shutil.rmtree(folder / "agent" / "tensorboard", ignore_errors=True)
    (folder / "suite.toml").write_text(SUITE)
    run_suite(folder / "suite.toml", out=folder / "results")
    (folder / "surface.txt").write_text("\n".join(surface()) + "\n")
    lines = (json.dumps({"name": name} | trajectory(*variant)) for name, variant in variants(folder).items())
    (folder / "trajectories.jsonl").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    record(Path(__file__).with_name(anm.__version__))
