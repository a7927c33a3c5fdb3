"""Breaks the trusted code in one place at a time, and sees whether the soundness run finds a false bound.

    python tests/soundness/broken.py            # every variant, each on up to 150 problems of a kind that uses it
    python tests/soundness/broken.py window     # those whose names hold a word

It works on a copy. Errors as small as a rounding are for `tests/kernel/grid/mutations.py`, and a checker that accepts
too much is for the lying solvers of `tests/polynomial/test_fake_solver.py`. A broken reader of expressions or sets
never gets as far as a bound, which `tests/model/test_guard.py` shows.
"""

import functools
import importlib
import itertools
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from sos_barriers._kernel.exact.intervals import Interval
from sos_barriers._kernel.model.formulas import Formula

HERE = Path(__file__).resolve().parent
PACKAGE = HERE.parents[1] / "sos_barriers"
TEMPLATES = "_kernel/polynomial/templates/dynamic_programming"
FIRST_ORDER, RECURSION = "_kernel/grid/first_order", "_kernel/grid/recursion"
GENERATOR, CONTINUOUS = "_kernel/model/differential", "_kernel/polynomial/templates/continuous"


def after(change):
    """Breaks a function by changing what it returns."""
    return lambda right: lambda *args: change(right(*args))


def with_nodes(change):
    """Breaks `automaton_of` by changing each temporal operator of its formula."""

    def changed(formula):
        if not isinstance(formula, Formula):
            return formula
        formula = replace(formula, operands=tuple(map(changed, formula.operands)))
        return formula if formula.operator in ("and", "or", "not") else change(formula)

    return lambda right: lambda formula, *rest: right(changed(formula), *rest)


def with_first_branch(right):
    return lambda self, part, index, branches: itertools.islice(right(self, part, index, branches), 1)


def with_first_step(unrolled):
    return replace(unrolled, outcomes=tuple((share, unrolled.outcomes[0][1]) for share, _ in unrolled.outcomes))


def with_one_input(right):
    def boxes(self, transition, states, covered):
        kept = {k: sides[:1] * len(sides) for k, sides in covered.items()}
        return right(self, transition, states, kept if self.grid.side == "upper" else covered)

    return boxes


AUTOMATON, SPLITTER = "game.game:automaton_of", "game.splitting:Splitter"
# By name: the kind of problem, a function of the kernel under the name that its caller knows, and what breaks it.
PATCHES = {
    "a window opens early": ("finite formulas", AUTOMATON, with_nodes(lambda f: replace(f, first=min(f.first, 1)))),
    "a window closes late": (
        "finite formulas",
        AUTOMATON,
        with_nodes(lambda f: replace(f, last=f.last and f.last + 1)),
    ),
    "until forgets its left side": (
        "finite formulas",
        AUTOMATON,
        with_nodes(lambda f: Formula("eventually", f.operands[1:], f.first, f.last) if f.operator == "until" else f),
    ),
    "eventually holds at the horizon": ("finite formulas", "game.automaton:_holds_at_end", lambda _: bool),
    "the domain leaves out the next states": (
        "finite noise",
        "game.domain:image_box",
        after(lambda box: tuple(Interval(side.centre, side.centre) if side.bounded else side for side in box)),
    ),
    "a branch is lost": ("finite functions", f"{SPLITTER}._branches", with_first_branch),
    "a finite disturbance loses values": (
        "finite disturbances",
        f"{SPLITTER}._disturbance",
        lambda right: lambda self, *rest: itertools.islice(right(self, *rest), None if self.adversary else 1),
    ),
    "one outcome serves for all": ("finite functions", "game.cases:unrolled", after(with_first_step)),
    "an image loses its last cell": (
        "finite noise",
        "grid.first_order:FirstOrder._entries",
        after(lambda ends: (ends[0], ends[0])),
    ),
    "the grid's upper bound takes one input": ("finite games", "grid.abstraction:Abstraction.boxes", with_one_input),
}

# These faults lie inside a function, where no wrapper reaches.
# By name: the kind of problem, the file, a text that occurs once in it, and what replaces that text.
EDITS = {
    "SciPy's loc is dropped": (
        "polynomial",
        "_model/noise/__init__",
        # It is dropped past the cross-check of readings, which would refuse it.
        "check_reading(obj, distribution, what)",
        "if is_from_scipy(obj) and hasattr(distribution, 'shift'): vars(distribution)['shift'] *= 0",
    ),
    "a normal's higher moments": (
        "polynomial",
        "_kernel/distributions/continuous",
        "math.prod(range(1, 2 * j, 2)) * variance**j",
        "variance**j",
    ),
    "a location is reached late": (
        "finite formulas",
        "_kernel/polynomial/templates/draft",
        "game.locations_at(time))",
        "game.locations_at(max(time - 1, 0)))",
    ),
    "expect stays in its location": (
        "finite formulas",
        "_kernel/polynomial/templates/draft",
        "site.to if term.steps or term.switched else site.location",
        "site.location",
    ),
    "the horizon is a step short": (
        "finite noise",
        TEMPLATES,
        "a, fmpq(horizon) if alpha == 1",
        "a, fmpq(horizon - 1) if alpha == 1",
    ),
    "no condition for the first step": (
        "finite noise",
        TEMPLATES,
        "t.dominates(a * level + b * beta, stop.value)",
        "t.dominates(level, stop.value)",
    ),
    "no sign on the running set": ("finite noise", TEMPLATES, "for ending in t.endings:  #", "for ending in ():  #"),
    "no stop at the last step": (
        "finite noise",
        TEMPLATES,
        "        for stop in t.stops:\n            region",
        "        for stop in t.stops * (k < t.horizon):\n            region",
    ),
    "for ever, v may grow": ("finite, open-ended", TEMPLATES, "t.expect(v) <= v,", "t.expect(v) <= 2 * v,"),
    "msbc without gamma": (
        "finite noise",
        "_kernel/polynomial/templates/baselines",
        "alpha * beta - alpha + 1 >= 0",
        "beta + 1 >= 0",
    ),
    "groups count a scalar twice": (
        "two states",
        "_kernel/polynomial/templates/grouped",
        "self._scalar_part(form) / len(parts)",
        "self._scalar_part(form)",
    ),
    "the grid takes the kindest disturbance": (
        "finite disturbances",
        FIRST_ORDER,
        "else total.max(axis=1)",
        "else total.min(axis=1)",
    ),
    "a cut cell counts as its better part": (
        "finite noise",
        RECURSION,
        "np.maximum(inside, going[to].entries, out=inside, where=mask[self._inside])",
        "np.copyto(inside, going[to].entries, where=mask[self._inside])",
    ),
    "leaving the window is free": ("polynomial", RECURSION, "entries[ends][mask[ends]] = 1", "pass"),
    "for ever starts from 0": ("finite, open-ended", RECURSION, "while tables is not ones:", "while False:"),
    "SDE: Itô's term has no 1/2": ("equations", GENERATOR, " / fmpq(2)", ""),
    "SDE: no cross term": ("two equations", GENERATOR, "for j, t in named)", "for j, t in named if j == i)"),
    "SDE: the drift is reversed": ("equations", GENERATOR, "drift[k] * slope", "drift[k] * -slope"),
    "SDE: jumps are ignored": ("equations with jumps", GENERATOR, "rate * (poly.compose(*after) - p)", "0 * p"),
    "SDE: each rate is 1": ("equations with jumps", GENERATOR, "rate * (poly.compose", "(poly.compose"),
    "SDE: no stop condition where jumps land": (
        "equations with jumps",
        "_kernel/game/regions",
        "AnyOf((landings, starts))",
        "starts",
    ),
    "SDE: one piece of the boundary": (
        "equations",
        "_kernel/game/exits",
        "_with_equalities, found)",
        "_with_equalities, found[:1])",
    ),
    "SDE: no stop condition at time 0": ("equations", CONTINUOUS, "big_a * level + big_b * beta, stop", "level, stop"),
    "SDE: no stop condition at the horizon": (
        "equations",
        CONTINUOUS,
        "dominates(level, stop.value)",
        "dominates(level, level)",
    ),
    "SDE: the decay has the wrong sign": (
        "equations",
        CONTINUOUS,
        "beta - a * v, t.generator",
        "beta + a * v, t.generator",
    ),
    "SDE: half the time derivative": (
        "equations",
        CONTINUOUS,
        "stretch.behind(i) + stretch.ahead(i)",
        "2 * stretch.behind(i)",
    ),
    "SDE: switches are free": (
        "equations with formulas",
        "_kernel/game/regions",
        "for q, move in switching for",
        "for q, move in () for",
    ),
    "SDE: for ever, a run that never stops earns v": (
        "open-ended equations",
        CONTINUOUS,
        "t.generator(u) >= v",
        "u >= -1",
    ),
}


def place_of(target):
    """The module or class that holds a function, and the function's name."""
    module, _, path = target.partition(":")
    *owners, name = path.split(".")
    return functools.reduce(getattr, owners, importlib.import_module(f"sos_barriers._kernel.{module}")), name


def patch(name):
    """Breaks this process, and those that it forks."""
    _, target, broken = PATCHES[name]
    owner, function = place_of(target)
    setattr(owner, function, broken(getattr(owner, function)))


def outcome(name):
    kind, *edit = (PATCHES | EDITS)[name]
    start = f"import broken, run; {f'broken.patch({name!r}); ' * (name in PATCHES)}run.main()"
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copytree(PACKAGE, Path(folder, PACKAGE.name))
        if name in EDITS:
            path = copy / f"{edit[0]}.py"
            path.write_text(path.read_text(encoding="utf-8").replace(*edit[1:]), encoding="utf-8")
        command = [sys.executable, "-c", start, "--kind", kind, "--problems", "150", "--jobs", "1", "--stop"]
        run = subprocess.run(command, cwd=HERE, env=os.environ | {"PYTHONPATH": folder}, capture_output=True, text=True)
    return "caught  " if "FALSE BOUND" in run.stdout else "CRASHES " if run.returncode else "SURVIVES"


if __name__ == "__main__":
    names = [name for name in PATCHES | EDITS if any(word in name for word in sys.argv[1:] or [""])]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for name, found in zip(names, pool.map(outcome, names), strict=True):
            print(found, name, flush=True)
