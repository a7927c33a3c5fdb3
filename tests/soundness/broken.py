"""Breaks the trusted code in one place at a time, and sees whether the soundness run finds a false bound.

    python tests/soundness/broken.py            # every variant, each on up to 150 problems of a kind that uses it
    python tests/soundness/broken.py window     # those whose names hold a word

It works on a copy. Errors as small as a rounding are for `tests/kernel/grid/mutations.py`, and a checker that accepts
too much is for the lying solvers of `tests/polynomial/test_fake_solver.py`.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

HERE = Path(__file__).parent
PACKAGE = HERE.parents[1] / "sos_barriers"
TEMPLATES, AUTOMATON, SPLITTING = (
    "_kernel/polynomial/templates/dynamic_programming",
    "_kernel/game/automaton",
    "_kernel/game/splitting",
)
FIRST_ORDER, RECURSION = "_kernel/grid/first_order", "_kernel/grid/recursion"

# By name: the kind of problem, the file, a text that occurs once in it, and what replaces that text.
VARIANTS = {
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
    "Min is read as Max": (
        "finite functions",
        "_model/terms",
        "-sp.Max(*(-option for option in node.args),",
        "sp.Max(*node.args,",
    ),
    "sign(0) is 1": ("finite functions", "_model/terms", "(AllOf(), 0 * p)))", "(AllOf(), 0 * p + 1)))"),
    "a strict guard is closed": (
        "finite functions",
        "_model/terms",
        '">=" if condition.rel_op[-1] == "=" else ">")',
        '">=")',
    ),
    "an interval loses its top": (
        "disturbances",
        "_kernel/model/chosen",
        "(self.enclosures[0] | self.enclosures[1],)",
        "(self.enclosures[0],)",
    ),
    "a window opens early": ("finite formulas", AUTOMATON, "first=max(obligation.first - 1, 0)", "first=0"),
    "a window closes late": (
        "finite formulas",
        AUTOMATON,
        "formula.last >= self.horizon else formula.last",
        "formula.last >= self.horizon else formula.last + 1",
    ),
    "until forgets its left side": (
        "finite formulas",
        AUTOMATON,
        "both([self._begin(obligation.a, letter), _only(later)])",
        "_only(later)",
    ),
    "eventually holds at the horizon": (
        "finite formulas",
        AUTOMATON,
        "any(not any(obligation.strong for obligation in clause) for clause in residual)",
        "bool(residual)",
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
        "site.to if term.steps else site.location",
        "site.location",
    ),
    "the domain leaves out the next states": (
        "finite noise",
        "_kernel/game/domain",
        "hull(boxes + images)",
        "hull(boxes + [tuple(Interval(s.centre, s.centre) if s.bounded else s for s in b) for b in images])",
    ),
    "a branch is lost": ("finite functions", SPLITTING, "yield from self._branches(other, index, rest)", "pass"),
    "a finite disturbance loses values": (
        "finite disturbances",
        SPLITTING,
        "for value in disturbance.cover)",
        "for value in disturbance.cover[:1])",
    ),
    "one outcome serves for all": (
        "finite functions",
        "_kernel/game/outcomes",
        "for index, value in outcome.items()}",
        "for index, value in outcomes[0].items()}",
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
    "no sign on the running set": ("finite noise", TEMPLATES, "for ending in t.endings:", "for ending in ():"),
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
        "self._scalar_part(form) / len(groups)",
        "self._scalar_part(form)",
    ),
    "an image loses its last cell": (
        "finite noise",
        FIRST_ORDER,
        "for end in np.broadcast_arrays(first, last))",
        "for end in np.broadcast_arrays(first, first))",
    ),
    "the grid takes the kindest disturbance": (
        "finite disturbances",
        FIRST_ORDER,
        "else total.max(axis=1)",
        "else total.min(axis=1)",
    ),
    "the grid's upper bound takes one input": (
        "finite games",
        FIRST_ORDER,
        "pick(total, None, False)[0].max(axis=0)",
        "pick(total, None, False)[0][0]",
    ),
    "a cut cell counts as its better part": (
        "finite noise",
        RECURSION,
        "np.maximum(inside, going[to].entries, out=inside, where=mask[self._inside])",
        "np.copyto(inside, going[to].entries, where=mask[self._inside])",
    ),
    "leaving the window is free": ("polynomial", RECURSION, "entries[ends][mask[ends]] = 1", "pass"),
    "for ever starts from 0": ("finite, open-ended", RECURSION, "while tables is not ones:", "while False:"),
}


def outcome(name):
    kind, file, old, new = VARIANTS[name]
    with tempfile.TemporaryDirectory() as folder:
        path = shutil.copytree(PACKAGE, Path(folder, PACKAGE.name)) / f"{file}.py"
        path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
        command = [sys.executable, HERE / "run.py", "--kind", kind, "--problems", "150", "--jobs", "1", "--stop"]
        run = subprocess.run(command, env=os.environ | {"PYTHONPATH": folder}, capture_output=True, text=True)
    return "caught  " if "FALSE BOUND" in run.stdout else "CRASHES " if run.returncode else "SURVIVES"


if __name__ == "__main__":
    names = [name for name in VARIANTS if any(word in name for word in sys.argv[1:] or [""])]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for name, found in zip(names, pool.map(outcome, names), strict=True):
            print(found, name, flush=True)
