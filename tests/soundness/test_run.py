"""The soundness run works, and can fail."""

import pytest

from sos_barriers._kernel.game import automaton
from tests.soundness import broken, run

FORMULAS = list(run.KINDS).index("finite formulas")


@pytest.mark.parametrize("number", range(len(run.KINDS)), ids=run.KINDS)
def test_a_few_problems_of_each_kind(number, monkeypatch):
    is_continuous = "continuous" in list(run.KINDS.values())[number]
    monkeypatch.setattr(run, "BATCH", 1 if is_continuous else 2)
    # Paths are slow to simulate, so here the two sides of an SDE are only held against each other.
    monkeypatch.setattr(run, "RUNS", 0 if is_continuous else run.RUNS)
    seen, faults, _ = run.run_batch(number)
    assert not faults and seen["certificates: polynomial" if is_continuous else "certificates: grid"]


def test_a_wrong_automaton_is_caught(monkeypatch):
    monkeypatch.setattr(automaton, "_holds_at_end", bool)
    seen, faults, _ = run.run_batch(FORMULAS, stop=True)
    assert seen["FALSE BOUND"] == 1 and "following every run gives" in faults[0]


@pytest.mark.parametrize("name", broken.PATCHES)
def test_each_patch_still_applies(name):
    kind, target, _ = broken.PATCHES[name]
    assert kind in run.KINDS and callable(getattr(*broken.place_of(target)))


@pytest.mark.parametrize("name", broken.EDITS)
def test_each_edit_still_applies(name):
    kind, file, old, _ = broken.EDITS[name]
    assert kind in run.KINDS and (broken.PACKAGE / f"{file}.py").read_text(encoding="utf-8").count(old) == 1
