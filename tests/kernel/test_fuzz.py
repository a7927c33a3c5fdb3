"""A few of the fuzzer's cases. `python tests/kernel/fuzz.py COUNT` runs more, under a cap on memory and time."""

import json

from tests.kernel.fuzz import Fuzzer, fixtures, outcome


def test_a_damaged_file_is_refused_or_true(tmp_path):
    path, fuzzer, outcomes = tmp_path / "case.json", Fuzzer(fixtures()), set()
    for number in range(30):
        name, data, _ = fuzzer.case(number)
        path.write_text(json.dumps(data), encoding="utf-8")
        outcomes.add(outcome(path, fuzzer.files[name]))
    assert {"refused", "opened, and true"} <= outcomes
