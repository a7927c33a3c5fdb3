"""Removes each slack and each outward rounding of the grid's checker in turn, and runs the test that should notice.

Run it from the project's root, with any words to pick some by name. It changes no file, and needs `fork`.
"""

import functools
import importlib
import multiprocessing
import os
import sys
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import NamedTuple

import pytest

ROOT = Path(__file__).resolve().parents[3]
TESTS = [*Path(__file__).resolve().parent.glob("test_*.py")]
TESTS += [
    ROOT / "tests" / name for name in ("model/test_masses.py", "results/test_controller.py", "grid/test_traps.py")
]


class Mutant(NamedTuple):
    name: str
    path: Path
    # A text that occurs once in the file, and what replaces it.
    old: str
    new: str
    # Part of the name of the test that fails, or else why none can.
    test: str
    excuse: str = ""


def of(file, *rows):
    path = ROOT / "sos_barriers" / f"{file if '/' in file else f'_kernel/grid/{file}'}.py"
    return [Mutant(name, path, *rest) for name, *rest in rows]


FUNCTIONS = "functions_and_their"
MUTANTS = [
    *of(
        "_kernel/exact/floats",
        ("constants", "math.nextafter(nearest, side * math.inf) if", "nearest if", "constants_are_rounded"),
        ("constants that overflow", "else math.nextafter(nearest, 0)", "else nearest", "constants_are_rounded"),
    ),
    *of(
        "_kernel/enclosures/arrays",
        ("sums and products", "else outwards(lo, hi)", "else Intervals(lo, hi)", "arithmetic_holds"),
        ("whole numbers past 2**53", "if size < EXACT else", "if size < math.inf else", "whole_numbers_are"),
        ("underflow of an end", "_UNDERFLOW = 2.0**-1000", "_UNDERFLOW = 0.0", "arithmetic_holds"),
        ("quotients", "wide = outwards(lo, hi)", "wide = Intervals(lo, hi)", "a_quotient_is"),
        ("quotients past 2**53", " & (np.abs(end) < EXACT)", "", "a_quotient_is"),
        ("constants past 2**53", " and abs(lo) < EXACT", "", "constants_are_rounded"),
        ("sin and cos", "np.maximum(a, b), _LIBRARY)", "np.maximum(a, b), 0)", FUNCTIONS),
        ("tan", "np.tan(x.hi), _LIBRARY)", "np.tan(x.hi), 0)", FUNCTIONS),
        ("rising functions", "increasing(x.hi), _LIBRARY)", "increasing(x.hi), 0)", FUNCTIONS),
        ("powers", "2 * _LIBRARY)", "0)", FUNCTIONS),
        ("a rounded exponent", "2 * _LIBRARY)", "4 * ULP)", "a_rounded_exponent"),
        (
            "crests and poles",
            "outwards(x.lo / np.pi, x.hi / np.pi, _LIBRARY)",
            "Intervals(x.lo / np.pi, x.hi / np.pi)",
            "",
            "The float π is off by under half an ulp, so a quotient is never rounded past a multiple of 1/2.",
        ),
    ),
    *of(
        "_kernel/model/terms",
        (
            "constants from below",
            "rounded(self.enclosure.lo, -1)",
            "rounded(self.enclosure.lo, 1)",
            "an_irrational_constant",
        ),
        (
            "constants from above",
            "rounded(self.enclosure.hi, 1))",
            "rounded(self.enclosure.hi, -1))",
            "an_irrational_constant",
        ),
        ("jumps", "slopes) == 1, LINE)", "slopes) >= 1, LINE)", "values_and_differences"),
    ),
    *of(
        "_kernel/enclosures/boxes",
        ("ends of boxes", "(1 / unit), side)", "(1 / unit), -side)", "ends_with_no_small"),
        ("rounded sets", "g = g + Intervals(-error, error)", "pass", "a_rounded_set"),
        ("closed cells", "(g.hi > 0) | (g.hi == 0) & reached", "g.hi > 0", "which_pieces"),
    ),
    *of(
        "state_boxes",
        ("the initial box", "((side.lo, -1), (side.hi, 1))", "((side.lo, 1), (side.hi, -1))", "a_box_and_lone"),
        (
            "lone states",
            "(outwards(column, column) - constant(_c",
            "(Intervals(column, column) - constant(_c",
            "a_lone_state",
        ),
        ("located states", "cells = (outwards(column, column)", "cells = (Intervals(column, column)", "a_lone_state"),
        ("states on an edge", "unsure = np.ceil(lo) <= hi", "unsure = np.ceil(lo) > hi + 9", "a_state_on_an_edge"),
    ),
    *of(
        "_kernel/distributions/masses",
        ("masses", "float(ball.upper()) * (1 + 2.0**-51)", "float(ball.upper())", "a_mass_far_out"),
        ("the radius of a mass", "float(ball.upper())", "float(ball)", "a_parameter_or_a_scale"),
        ("the floor of a mass", "(1 + 2.0**-51), FLOOR)", "(1 + 2.0**-51), 0.0)", "only_the_support"),
        ("masses of atoms", "(distribution.mass_error) + 2.0**-50", "(distribution.mass_error)", "atoms_are_bounded"),
        ("inexact masses of atoms", "to_float(distribution.mass_error) + 2.0**-50", "2.0**-50", "were_normalised"),
        ("the floor of an atom", "np.maximum(masses, FLOOR)", "masses", "only_the_support"),
        ("irrational atoms", "Interval(x, x) if distribution.exact", "Interval(x, x) if True", "an_irrational_atom"),
        ("sums of atoms", "pairwise(ends)]) * (1 + 2.0**-51)", "pairwise(ends)])", "atoms_are_bounded"),
        ("irrational parameters", "arb(x - r).union(x + r)", "arb(x)", "a_parameter_or_a_scale"),
        ("irrational scales", "(Interval(x - r, x + r) for", "(Interval(x, x) for", "a_parameter_or_a_scale"),
        ("both ends of a scale", ".union(self.cdf(before.hi))", "", "a_parameter_or_a_scale"),
        ("the slope of a law", "_above(bounds[0])", "float(bounds[0])", "smoothness_is_rounded"),
        ("the bend of a law", "_above(bounds[1])", "float(bounds[1])", "smoothness_is_rounded"),
        ("a scaled slope", "_above(arb(self.smoothness[0])", "float(arb(self.smoothness[0])", "smoothness_is_rounded"),
        ("a scaled bend", "_above(arb(self.smoothness[1])", "float(arb(self.smoothness[1])", "smoothness_is_rounded"),
        ("doubt of a density", "lost=DOUBT", "lost=0.0", "a_law_with_no_name"),
        ("doubt of counts", "FLOOR), DOUBT)", "FLOOR), 0.0)", "a_table_of_counts"),
        ("the floor of a count", "np.maximum(table.rows[:, 0], FLOOR)", "table.rows[:, 0]", "a_table_of_counts"),
        ("slivers of a table", "arb(lo).union(hi)", "arb(lo)", "the_sliver"),
        ("tail of a counting law", "_above(rest))", "0.0)", "counting_laws"),
    ),
    *of(
        "branches",
        ("masses of branches", " * (1 + len(outcome) * ULP)", "", "products_of_masses"),
        ("the floor of a branch", "* ULP), FLOOR)", "* ULP), 0)", "products_of_masses"),
        ("what laws give up", "noise.distribution.lost for noise in noises", "[]", "tails_of_sliced"),
        ("the sum of what laws give up", " * (1 + ULP)", "", "what_is_given_up"),
    ),
    *of(
        "slices",
        ("inputs as floats", "_as_float(value, chosen.inner)", "value", "the_input_that_is_proven"),
        (
            "masses of slices",
            "distribution.masses[index] * (1 + 2 * ULP)",
            "distribution.masses[index]",
            "products_of_masses",
        ),
        ("the floor of a slice", "(1 + 2 * ULP), FLOOR)", "(1 + 2 * ULP), 0)", "products_of_masses"),
        ("masses of groups", "[group]) * (1 + 2 * ULP)", "[group])", "masses_of_groups"),
        ("tails of slices", "(masses[0] + masses[-1]) * (1 + ULP)", "0.0", "tails_of_sliced"),
        ("the sum of two tails", "masses[-1]) * (1 + ULP)", "masses[-1])", "what_is_given_up"),
        ("the sum of all tails", "in distributions) * (1 + ULP)", "in distributions)", "what_is_given_up"),
    ),
    *of(
        "abstraction",
        ("sums over slices", " * (1 + (len(masses) + MAX_BRANCHES + 4) * ULP)", "", "weights_leave"),
        ("the floor of a weight", "* ULP), FLOOR)", "* ULP), 0)", "weights_leave"),
        ("the sum of what is lost", "total * (1 + (MAX_BRANCHES + 4) * ULP)", "total", "what_is_given_up"),
    ),
    *of(
        "convolution",
        ("banded products", "masses *= 1 + (2 * self.band + 8) * ULP", "pass", "a_banded_product"),
        ("tails of a band", "float(masses[0] + masses[-1])", "0.0", "a_tail_that_is_given"),
        ("noise beyond the limits", "masses[edge] + masses[tail], 0", "masses[edge], 0", "noise_that_is_wider"),
        ("means beyond the rows", " + masses[~outside].sum() * top", "", "a_mean_beyond"),
        ("the upper of two cells", "(table[:-1], table[1:]", "(table[:-1], table[:-1]", "a_banded_product"),
        ("the lower of two cells", "(table[:-1], table[1:]", "(table[1:], table[1:]", "a_banded_product"),
        ("error of factors", " + TOLERANCE * bool(self.rank)", "", "factors_are_used"),
    ),
    *of(
        "low_rank",
        ("check of factors", "errors.max() <= TOLERANCE / 4", "True", "factors_are_used"),
        ("room in that check", "TOLERANCE / 4", "TOLERANCE", "use_up_the_tolerance"),
        ("rounding of factors", "(shape[1] + 2 * rank) * ULP", "0", "the_error_of_factors"),
    ),
    *of(
        "first_order",
        ("what the first order gives up", "best = best + lost", "pass", "a_tail_that_is_given"),
        ("underflow of a value", "FLOOR if lost else FLOOR * (best > 0)", "0", "a_risk_that_underflows"),
        (
            "an edge under a controller",
            "abstraction.controlled and not abstraction.diffuse[k]",
            "False",
            "a_controller_that_lands",
        ),
    ),
    *of(
        "second_order",
        ("interpolation", "smooth.bends[k] * fraction * (1 - fraction) / 2", "0 * fraction", "slack_of_interpolation"),
        (
            "the length of a cell",
            "rounded(convolution.step, 1)",
            "rounded(convolution.step, -1)",
            "",
            "It moves a slack by two ulps, which ROUNDING covers. It is for lengths that underflow.",
        ),
        ("enclosed means", " + smooth.slopes[k] * image.width", "", "only_enclosed"),
        ("averaging", "table.steepness * self._averaging", "0", "slack_of_averaging"),
        ("what the second order gives up", " + abstraction.lost", "", "a_tail_that_is_given"),
        ("curvature of U", "c * s.magnitude**2 / 2 + ", "", "curvature_within"),
        ("curvature of the mean", " + a * s.width", "", "a_curved_mean"),
        ("a mean for a maximum", "(6 if averaged else 4)", "6", "curvature_within"),
        ("a smaller share for a mean", "(6 if averaged else 4)", "(8 if averaged else 4)", "a_cell_holds"),
        ("the largest corner", "if self._mean else np.maximum(lo, hi)", "", "the_start_takes"),
        ("covered variables", "(*range(count), *abstraction.covered)", "range(count)", "between_the_corners"),
        ("steep cells", "            if averaged:", "            if False:", "slack_of_averaging"),
        ("rough cells", "_worst(rough, dimensions))", "0)", "a_jump_within"),
        ("mixed derivatives", " + 2 * (len(distributions) - 1) * slopes**2", "", "mixed_derivatives"),
        ("slopes that add up", "if self.normal else sum(changes)", "", "slopes_add_up"),
        (
            "the range of the values",
            "table.steepness * sum(abstraction.grid.slopes) / 2 + ",
            "",
            "the_range_of_the_values",
        ),
        ("rounding of that range", "/ 2 + ROUNDING", "/ 2", "a_slack_below"),
        ("rounding in the second order", "abstraction.lost + ROUNDING", "abstraction.lost", "a_slack_below"),
    ),
    *of(
        "recursion",
        ("shared cells", "steepness * sum(self.grid.slopes) / 2 + ", "", "two_locations_share"),
        ("rounding of shared cells", "/ 2 + ROUNDING", "/ 2", "two_locations_share"),
        ("leaving the window", "entries[ends][mask[ends]] = 1", "pass", "leaves_the_window"),
        ("runs that never stop", "self.cost(0) or ", "", "never_stops"),
        ("tables that are not yet bounds", "yield ones, False", "yield tables, False", "stops_early"),
    ),
    *of(
        "barrier",
        ("a lower bound", "rounded(1 - from_float(cost), -1)", "1 - cost", "rounded_down"),
        ("lower bounds of an array", "np.nextafter(bounds, 0)", "bounds", "rounded_down"),
        ("room for last bits", "cost * (1 + _ROOM)", "cost", "a_claim_leaves"),
        ("room for other factors", " + steps * factored * TOLERANCE", "", "a_claim_leaves"),
    ),
    *of(
        "_kernel/enclosures/states",
        ("a set in floats", "outwards(column, column)", "Intervals(column, column)", "floats_do_not_place"),
        ("a rounded set in floats", "value + Intervals(-error, error)", "value", "floats_do_not_place"),
    ),
    *of(
        "_families/controller",
        ("the least input", "else math.nextafter(lo, hi)", "else lo", "inputs_stay_within"),
        ("the greatest input", "else math.nextafter(hi, lo)", "else hi", "inputs_stay_within"),
    ),
]


@functools.cache
def node_of(words):
    """The one test whose name holds these words."""
    lines = ((path, line) for path in TESTS for line in path.read_text(encoding="utf-8").splitlines())
    names = ((path, line[4:].split("(")[0]) for path, line in lines if line.startswith("def test_"))
    found = [f"{path}::{name}" for path, name in names if words in name]
    return found[0] if len(found) == 1 else None


class OnlyAssertions:
    """A mutant that merely crashes shows nothing about the test."""

    def pytest_exception_interact(self, call):
        if not call.excinfo.errisinstance(AssertionError):
            os._exit(pytest.ExitCode.INTERNAL_ERROR)


def run(mutant):
    """In a process of its own, which has not yet imported the package."""
    source, get_code = (
        mutant.path.read_text(encoding="utf-8").replace(mutant.old, mutant.new),
        SourceFileLoader.get_code,
    )
    code = compile(source, mutant.path, "exec")
    SourceFileLoader.get_code = lambda self, name: code if Path(self.path) == mutant.path else get_code(self, name)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    sys.exit(pytest.main(["-qx", "--tb=no", "-p", "no:cacheprovider", node_of(mutant.test)], [OnlyAssertions()]))


if __name__ == "__main__":
    sys.path.insert(0, str(ROOT))
    # Importing these takes longer than most of the tests, so it is done once.
    for library in ("scipy.stats", "sympy.stats", "hypothesis.strategies", "pandas", "SumOfSquares"):
        importlib.import_module(library)
    missed = 0
    for mutant in MUTANTS:
        if not any(word in mutant.name for word in sys.argv[1:] or [""]):
            continue
        if mutant.excuse:
            print(f"no test  {mutant.name}: {mutant.excuse}")
            continue
        process = multiprocessing.get_context("fork").Process(target=run, args=(mutant,))
        process.start()
        process.join()
        verdict = {pytest.ExitCode.TESTS_FAILED: "caught", pytest.ExitCode.OK: "SURVIVES"}.get(
            process.exitcode, "ERROR"
        )
        missed += verdict != "caught"
        print(f"{verdict:9}{mutant.name}", flush=True)
    sys.exit(missed > 0)
