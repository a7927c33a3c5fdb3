"""Each example runs as a script, the long ones at a reduced size."""

import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
OUTPUT = {
    "alpha_study.py": "Wrote alpha_study.png",
    "benchmark.py": "The bounds agree",
    "by_hand.py": "by hand and not proven: 0.8",
    "custom_template.py": "linear-in-time",
    "delivery.py": "Wrote delivery.png",
    "existing_model.py": "Proven: the probability of staying safe for 20 steps is at least 0.",
    "grid_benchmark.py": "The brackets meet, and ours is no wider",
    "linear_benchmark.py": "Ten times the horizon takes",
    "largest_region.py": "Wrote largest_region.png",
    "many_states.py": "calm_ring | 6 | 1 | 0.",
    "noise_study.py": "The largest standard deviation at which 0.95 is proven is 0.0",
    "paper_tables.py": "Table IV",
    "peer_problems.py": "noisy tanks",
    "planar_obstacle.py": "Wrote planar_obstacle.png",
    "safe_gains.py": "is proven for the gains in Interval(0.",
    "saturated_model.py": "Proven: the probability of staying safe for 10 steps is at least 0.9",
    "sde_model.py": "Proven: the probability of staying safe for a time of 2.5 is at least 0.9",
    "scoreboard.py": "| Calm ring of 20 | 20 |",
    "time_limits.py": "0 raised an error",
    "quickstart.py": "Proven: the probability of safely reaching the target within 50 steps is at least 0.6150",
}


def test_no_example_is_left_out():
    # pytest itself collects test_soundness.py.
    assert {path.name for path in EXAMPLES.glob("*.py")} == {
        *OUTPUT,
        "problems.py",
        "continuous_problems.py",
        "dense_problems.py",
        "design_problems.py",
        "field_problems.py",
        "interval_mdp.py",
        "test_soundness.py",
    }


@pytest.mark.parametrize("name", OUTPUT)
def test_example(name, tmp_path):
    run = subprocess.run([sys.executable, EXAMPLES / name, "--quick"], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert OUTPUT[name] in run.stdout and "failed" not in run.stdout
