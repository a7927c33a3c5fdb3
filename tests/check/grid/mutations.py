"""Removes each slack and each outward rounding of the grid's checker in turn, and sees whether a test fails.

Run it from the project's root, with any words to pick some by name. It takes a few minutes, and works on a copy.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[3]
GRID, MASSES = "sos_barriers/_check/grid/{}.py", "sos_barriers/_model/noise/masses.py"
SPANS, BOXES, STEPS = (f"tests/check/grid/test_{name}.py" for name in ("spans", "enclosures", "steps"))
LAWS = "tests/model/test_masses.py"

# The name, the file, a text that occurs once in it, what replaces that text, and the tests to run.
MUTATIONS = [
    ("sums and products", "spans", "else outwards(lo, hi)", "else Span(lo, hi)", SPANS),
    ("whole numbers past 2**53", "spans", "if size < EXACT else", "if size < math.inf else", SPANS),
    ("underflow of an end", "spans", "_UNDERFLOW = 2.0**-1000", "_UNDERFLOW = 0.0", SPANS),
    ("quotients", "spans", "wide = outwards(lo, hi)", "wide = Span(lo, hi)", SPANS),
    ("constants", "spans", "math.nextafter(nearest, side * math.inf) if", "nearest if", SPANS),
    ("NumPy's functions", "spans", "_LIBRARY = 2.0**-40", "_LIBRARY = 0.0", SPANS),
    (
        "crests and poles",
        "spans",
        "outwards(x.lo / np.pi, x.hi / np.pi, _LIBRARY) - Span(phase, phase)",
        "Span(x.lo / np.pi - phase, x.hi / np.pi - phase)",
        SPANS,
    ),
    ("ends of boxes", "enclosures", "(1 / unit), side)", "(1 / unit), -side)", BOXES),
    ("irrational constants", "enclosures", "rounded(enclosure.hi, 1))", "rounded(enclosure.hi, -1))", BOXES),
    ("rounded sets", "enclosures", "g = g + Span(-error, error)", "pass", BOXES),
    ("jumps", "enclosures", "self._branches[j]) == 1, LINE)", "self._branches[j]) >= 1, LINE)", BOXES),
    ("the initial box", "places", "((side.lo, -1), (side.hi, 1))", "((side.lo, 1), (side.hi, -1))", BOXES),
    (
        "lone states",
        "places",
        "spans = (outwards(column, column) - constant(_centre(axis))",
        "spans = (Span(*[column - float(_centre(axis))] * 2)",
        BOXES,
    ),
    ("states on an edge", "places", "unsure = np.ceil(lo) <= hi", "unsure = np.ceil(lo) > hi + 9", BOXES),
    ("masses", MASSES, "float(ball.upper()) * (1 + 2.0**-51)", "float(ball)", LAWS),
    ("the floor of a mass", MASSES, "(1 + 2.0**-51), FLOOR)", "(1 + 2.0**-51), 0.0)", LAWS),
    ("masses of atoms", MASSES, "to_float(law.mass_error) + 2.0**-50", "to_float(law.mass_error)", LAWS),
    ("inexact masses of atoms", MASSES, "to_float(law.mass_error) + 2.0**-50", "2.0**-50", LAWS),
    ("sums of atoms", MASSES, "pairwise(ends)]) * (1 + 2.0**-51)", "pairwise(ends)])", LAWS),
    ("irrational parameters", MASSES, "arb(x - r).union(x + r)", "arb(x)", LAWS),
    ("doubt of a table", MASSES, "lost=DOUBT", "lost=0.0", LAWS),
    ("tail of a counting law", MASSES, "_above(rest))", "0.0)", STEPS),
    ("masses of branches", "branches", " * (1 + len(outcome) * ULP)", "", STEPS),
    ("masses of slices", "slices", "law.masses[place] * (1 + 2 * ULP)", "law.masses[place]", STEPS),
    ("masses of groups", "slices", "[group]) * (1 + 2 * ULP)", "[group])", STEPS),
    ("tails of slices", "slices", "(masses[0] + masses[-1]) * (1 + ULP)", "0.0", STEPS),
    ("sums over slices", "stage", " * (1 + (len(masses) + MAX_BRANCHES + 4) * ULP)", "", STEPS),
    ("the sum of what is lost", "stage", "total * (1 + (MAX_BRANCHES + 4) * ULP)", "total", STEPS),
    ("banded products", "averages", "masses *= 1 + (2 * self.band + 8) * ULP", "pass", STEPS),
    ("tails of a band", "averages", "float(masses[0] + masses[-1])", "0.0", STEPS),
    ("means beyond the rows", "averages", " + masses[~outside].sum() * top", "", STEPS),
    (
        "the worse of two cells",
        "averages",
        "np.maximum(table[:-1], table[1:]",
        "np.maximum(table[:-1], table[:-1]",
        STEPS,
    ),
    ("error of factors", "averages", " + TOLERANCE * bool(self.rank)", "", STEPS),
    ("check of factors", "factors", "errors.max() <= TOLERANCE / 4", "True", STEPS),
    ("rounding of factors", "factors", "(shape[1] + 2 * rank) * ULP", "0", STEPS),
    ("underflow of a value", "first_order", "FLOOR if lost else FLOOR * (best > 0)", "0", STEPS),
    ("an edge under a controller", "first_order", "stage.controlled and not stage.diffuse[k]", "False", STEPS),
    ("interpolation", "second_order", "smooth.bends[k] * fraction * (1 - fraction) / 2", "0 * fraction", STEPS),
    ("enclosed means", "second_order", " + smooth.slopes[k] * image.width", "", STEPS),
    ("averaging", "second_order", "table.steepness * self._averaging", "0", STEPS),
    ("curvature of U", "second_order", "c * s.magnitude**2 / 2 + ", "", STEPS),
    ("curvature of the mean", "second_order", " + a * s.width", "", STEPS),
    ("a mean for a maximum", "second_order", "(6 if averaged else 4)", "6", STEPS),
    ("a smaller share for a mean", "second_order", "(6 if averaged else 4)", "(8 if averaged else 4)", STEPS),
    ("covered variables", "second_order", "(*range(count), *stage.covered)", "range(count)", STEPS),
    ("steep cells", "second_order", "            if averaged:", "            if False:", STEPS),
    ("rough cells", "second_order", "_worst(rough, dimensions))", "0)", STEPS),
    ("mixed derivatives", "second_order", " + 2 * (len(laws) - 1) * slopes**2", "", STEPS),
    (
        "the range of the values",
        "second_order",
        "margin = table.steepness * sum(stage.plan.slopes) / 2 + ",
        "margin = ",
        STEPS,
    ),
    ("rounding in the second order", "second_order", "ROUNDING = 2.0**-40", "ROUNDING = 0.0", STEPS),
    ("shared cells", "recursion", "steepness * sum(self.plan.slopes) / 2 + ", "", STEPS),
    ("leaving the window", "recursion", "entries[ends][mask[ends]] = 1", "pass", STEPS),
    ("a lower bound", "barrier", "rounded(1 - from_float(payment), -1)", "1 - payment", STEPS),
    ("lower bounds of an array", "barrier", "np.nextafter(bounds, 0)", "bounds", STEPS),
]


def path_of(file):
    return file if "/" in file else GRID.format(file)


def survives(copy, file, old, new, tests):
    path = copy / path_of(file)
    source = path.read_text(encoding="utf-8")
    path.write_text(source.replace(old, new), encoding="utf-8")
    try:
        run = subprocess.run(
            [sys.executable, "-B", "-m", "pytest", "-qx", tests, "-k", "not mutations"], cwd=copy, capture_output=True
        )
    finally:
        path.write_text(source, encoding="utf-8")
    assert run.returncode in (0, 1), run.stdout
    return run.returncode == 0


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for part in ("sos_barriers", "tests"):
            shutil.copytree(ROOT / part, Path(folder, part))
        shutil.copy(ROOT / "pyproject.toml", folder)
        for name, *mutation in MUTATIONS:
            if any(word in name for word in sys.argv[1:] or [""]):
                print(f"{'SURVIVES' if survives(Path(folder), *mutation) else 'caught  '} {name}", flush=True)
