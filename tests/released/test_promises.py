"""What each release offered and stored still holds. `record.py` wrote the folders beside this file."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import anm_gym
from anm_benchmarks import load_results, run_suite
from anm_gym import InputError, load_case, load_process
from anm_policies import make_policy, train
from released.record import ALGO, TIMESTEPS
from released.surface import surface
from released.trajectories import trajectory, variants

RELEASES = sorted(Path(__file__).parent.glob("*.*.*/"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def test_this_version_is_recorded():
    assert anm_gym.__version__ in [folder.name for folder in RELEASES]


@each_release
def test_its_names_arguments_and_flags_are_still_there(release):
    assert sorted(set((release / "surface.txt").read_text().splitlines()) - set(surface())) == []


@each_release
def test_its_environments_behave_as_they_did(release):
    for line in (release / "trajectories.jsonl").read_text().splitlines():
        recorded = json.loads(line)
        name = recorded.pop("name")
        played = trajectory(*variants(release)[name])
        for key, values in recorded.items():
            assert played[key] == pytest.approx(values, rel=1e-6, abs=1e-5), f"{name}: {key}"


@each_release
@pytest.mark.parametrize(("name", "load"), [("case.json", load_case), ("process.json", load_process)])
def test_its_case_and_process_open_whole(release, name, load, tmp_path):
    load(release / name).save(tmp_path / name)
    assert json.loads((tmp_path / name).read_bytes()) == json.loads((release / name).read_bytes())


@each_release
def test_its_results_open_whole(release, tmp_path):
    results, stored = load_results(release / "results"), pd.read_csv(release / "results" / "summary.csv", index_col=0)
    pd.testing.assert_frame_equal(results.summary()[stored.columns], stored, check_dtype=False, check_index_type=False)
    results.export(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text("utf-8").count('"trace": "') == len(stored)


@each_release
def test_its_suite_and_agent_give_its_results_again(release):
    again, stored = run_suite(release / "suite.toml").episodes, load_results(release / "results").episodes
    columns = stored.columns.drop("decision_ms_mean")
    pd.testing.assert_frame_equal(again[columns], stored[columns], rtol=1e-5, atol=1e-5)


@each_release
def test_its_agent_trains_on(release, tmp_path):
    folder = shutil.copytree(release / "agent", tmp_path / "agent")
    train(release / "case.json", ALGO, out=folder, timesteps=2 * TIMESTEPS)
    before, after = (pd.read_csv(one / "curve.csv") for one in (release / "agent", folder))
    pd.testing.assert_frame_equal(after.head(len(before)), before)
    assert after["timesteps"].iloc[-1] == 2 * TIMESTEPS


@pytest.mark.parametrize(
    ("file", "opened", "load"),
    [
        ("case.json", "case.json", load_case),
        ("process.json", "process.json", load_process),
        ("suite.toml", "suite.toml", run_suite),
        ("agent/agent.json", "agent", make_policy),
        ("agent/best.npz", "agent", make_policy),
        ("results/results.json", "results", load_results),
    ],
)
def test_a_file_from_a_later_release_asks_for_an_upgrade(file, opened, load, tmp_path):
    folder = shutil.copytree(RELEASES[0], tmp_path / "copy")
    path = folder / file
    if path.suffix == ".npz":
        np.savez(path, format_version=99)
    else:
        text = path.read_text("utf-8").replace('version": 1', 'version": 99').replace("version = 1", "version = 99")
        path.write_text(text, "utf-8")
    with pytest.raises(InputError, match=r"format version 99.*Upgrade anm-gym\.$"):
        load(folder / opened)
