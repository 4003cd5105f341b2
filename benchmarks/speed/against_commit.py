"""Compare the time of a decision with that of another commit, in one run.

Each version plays the same episodes in a process of its own. They take turns every few steps, so that a slow spell
of the machine hits both. Times are processor time.

    python benchmarks/speed/against_commit.py COMMIT|FOLDER [PART OF A CASE OR POLICY ...]
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
TURN_STEPS = 8


class Trial(NamedTuple):
    case: str
    policy: str
    episodes: int = 3
    steps: int = 288


TEST_BEDS = ("case5:flex=high", "case33:flex=high", "case77:flex=high", "case77:generation_scale=1.25")
TRIALS = (
    *(Trial(case, policy) for policy in ("milp", "ac-mpc", "random:safe=true") for case in TEST_BEDS),
    Trial("case5:flex=high", "misocp", episodes=1),
    Trial("case33:flex=high", "misocp", episodes=1, steps=48),
    Trial("case5:flex=high", "minlp", episodes=1, steps=8),
    Trial("simbench-rural", "milp", episodes=1),
    Trial("simbench-rural", "ac-mpc", episodes=1),
    Trial("microgrid-schedule", "robust", episodes=1, steps=8),
    Trial("feeder-flow", "feeder-misocp", episodes=2, steps=8),
)


def play(trial: Trial) -> None:
    """In a version's own process: wait for a turn, play it, and report its seconds and its cost."""
    import numpy as np

    from anm_gym import ANMEnv
    from anm_policies import make_policy

    env = ANMEnv(trial.case, split="test")
    env.reset(seed=0)
    policy = make_policy(trial.policy)
    if trial.steps > TURN_STEPS:  # Leave out what is compiled or loaded at the first decision.
        policy.reset(env.case, np.random.default_rng(0))
        policy.act(env.state)
    for episode in range(trial.episodes):
        env.reset(seed=0, options={"episode": episode})
        policy.reset(env.case, np.random.default_rng(episode))
        for _ in range(trial.steps // TURN_STEPS):
            input()
            seconds = eur = 0.0
            for _ in range(TURN_STEPS):
                state = env.state
                started = time.process_time()
                action = policy.act(state)
                seconds += time.process_time() - started
                eur -= env.step(env.encode(action))[1]
            print(seconds, eur, flush=True)


def compare(trial: Trial, other: Path) -> None:
    def start(root: Path) -> subprocess.Popen[str]:
        paths = os.pathsep.join(str(root / folder) for folder in ("", "policies", "benchmarks"))
        variables = os.environ | {"PYTHONPATH": paths, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, __file__, "--play", *map(str, trial)]
        return subprocess.Popen(command, env=variables, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    players = start(other), start(ROOT)
    seconds = [0.0, 0.0]
    eur = [0.0, 0.0]
    turns = trial.episodes * (trial.steps // TURN_STEPS)
    for _ in range(turns):
        for version, player in enumerate(players):
            assert player.stdin and player.stdout
            print(file=player.stdin, flush=True)
            spent, paid = map(float, player.stdout.readline().split())
            seconds[version] += spent
            eur[version] += paid
    then_ms, now_ms = (1000 * total / (turns * TURN_STEPS) for total in seconds)
    times = f"{then_ms:8.2f} ms, now {now_ms:8.2f} ms: {now_ms / then_ms:.2f} x"
    print(f"{trial.policy:17} {trial.case:29} {times}; {eur[0]:9.1f} EUR, now {eur[1]:9.1f}", flush=True)


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    first, *rest = sys.argv[1:]
    if first == "--play":
        play(Trial(rest[0], rest[1], int(rest[2]), int(rest[3])))
        return
    with tempfile.TemporaryDirectory() as folder:
        if not Path(first).is_dir():
            archive = subprocess.run(["git", "archive", first], cwd=ROOT, capture_output=True, check=True).stdout
            subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for trial in TRIALS:
            if all(part in f"{trial.case} {trial.policy}" for part in rest):
                compare(trial, Path(first if Path(first).is_dir() else folder))


if __name__ == "__main__":
    main()
