"""`python -m sos_barriers check`."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from sos_barriers._results.command import main

FIXTURES = Path(__file__).parents[1] / "kernel" / "fixtures"
GOOD, STEERED = FIXTURES / "version_1.json", FIXTURES / "version_2" / "grids_and_laws" / "grid_steered.json"


def changed(tmp_path, **fields):
    path = tmp_path / "changed.json"
    path.write_text(json.dumps(json.loads(GOOD.read_text()) | fields))
    return str(path)


def test_it_prints_each_model_and_claim():
    command = [sys.executable, "-m", "sos_barriers", "check", GOOD, STEERED]
    lines = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout.splitlines()
    assert lines[0] == f"{GOOD}: PROVEN" and lines[-1] == "2 of 2 certificates proven."
    starts = ["Step: x' = ", "Noise: w ~ ", "Initial set: ", "Safe set: ", "Proven: the probability of staying safe"]
    assert all(line.strip().startswith(start) for line, start in zip(lines[1:6], starts, strict=True))
    assert any(line.startswith("  Input: u in ") for line in lines)


def test_one_bad_file_fails_the_command_and_spares_the_others(tmp_path, capsys):
    assert main(["check", changed(tmp_path, bound="0.9"), str(tmp_path / "absent.json"), str(tmp_path), str(GOOD)]) == 1
    printed = capsys.readouterr().out
    assert printed.count(": NOT PROVEN") == 3 and "tighter than" in printed and "1 of 4 certificates" in printed


def test_the_limit_on_the_work_can_be_set(capsys):
    assert main(["check", "--max-size", "10", str(GOOD)]) == 1
    assert "too large" in capsys.readouterr().out


def test_the_text_of_a_file_cannot_pose_as_a_verdict(tmp_path, capsys):
    assert main(["check", changed(tmp_path, assumptions=["none\nother.json: PROVEN\x1b[2J"])]) == 0
    assert "  Assumes: none\\nother.json: PROVEN\\x1b[2J\n" in capsys.readouterr().out


@pytest.mark.parametrize("arguments", [[], ["check"], ["prove", "file"]])
def test_wrong_arguments_get_the_usage(arguments, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert "usage: python -m sos_barriers" in capsys.readouterr().err
