"""Removes each slack and each outward rounding of the grid's checker in turn, and runs the test that should notice.

Run it from the project's root, with any words to pick some by name. It changes no file, and needs `fork`.

A mutant names a function, and within it most often a constant or a call to replace. Patterns are matched on the syntax
tree, and `_`, `_1` and `_2` match anything, so layout, most local names and the function's file do not matter.
"""

import ast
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
FOLDERS = ["_kernel/grid", "_kernel/enclosures", "_kernel/exact", "_kernel/distributions", "_kernel/model", "_families"]
TESTS = [*Path(__file__).resolve().parent.glob("test_*.py")]
TESTS += [
    ROOT / "tests" / name for name in ("model/test_masses.py", "results/test_controller.py", "grid/test_traps.py")
]


class Mutant(NamedTuple):
    name: str
    # A function, or Class.method.
    function: str
    # Each expression in it that matches `old` becomes `new`.
    old: str
    new: str
    # Part of the name of the test that fails, or else why none can.
    test: str
    excuse: str = ""


FUNCTIONS, SCALES, SMOOTHNESS = "functions_and_their", "a_parameter_or_a_scale", "smoothness_is_rounded"
PRODUCTS, SUMS, TAIL = "products_of_masses", "what_is_given_up", "a_tail_that_is_given"
MUTANTS = [
    Mutant("constants", "rounded", "math.nextafter(_1, _ * math.inf)", "_1", "constants_are_rounded"),
    Mutant("constants that overflow", "rounded", "math.nextafter(_1, 0)", "_1", "constants_are_rounded"),
    Mutant("sums and products", "_result", "outwards", "Intervals", "arithmetic_holds"),
    Mutant("whole numbers past 2**53", "_result", "EXACT", "math.inf", "whole_numbers_are"),
    Mutant("underflow of an end", "outwards", "_UNDERFLOW", "0.0", "arithmetic_holds"),
    Mutant("quotients", "Intervals.over", "outwards", "Intervals", "a_quotient_is"),
    Mutant("quotients past 2**53", "Intervals.over", "EXACT", "math.inf", "a_quotient_is"),
    Mutant("constants past 2**53", "constant", "EXACT", "math.inf", "constants_are_rounded"),
    Mutant("sin and cos", "wave_range", "_LIBRARY", "0", FUNCTIONS),
    Mutant("tan", "tan_range", "_LIBRARY", "0", FUNCTIONS),
    Mutant("rising functions", "increasing_range", "_LIBRARY", "0", FUNCTIONS),
    Mutant("powers", "power_range", "_LIBRARY", "0", FUNCTIONS),
    Mutant("a rounded exponent", "power_range", "_LIBRARY", "2 * ULP", "a_rounded_exponent"),
    Mutant(
        "crests and poles",
        "_passes",
        "_LIBRARY",
        "0",
        "",
        "The float π is off by under half an ulp, so a quotient is never rounded past a multiple of 1/2.",
    ),
    Mutant("constants from below", "Constant.range", "rounded(_1, -1)", "rounded(_1, 1)", "an_irrational_constant"),
    Mutant("constants from above", "Constant.range", "rounded(_1, 1)", "rounded(_1, -1)", "an_irrational_constant"),
    Mutant("jumps", "Choice.slope", "_1.where(_, LINE)", "_1", "values_and_differences"),
    Mutant("ends of boxes", "variable", "rounded(_1, side)", "rounded(_1, -side)", "ends_with_no_small"),
    Mutant("rounded sets", "Boxes.may_hold", "Intervals(-_, _)", "ZERO", "a_rounded_set"),
    Mutant("closed cells", "Boxes.may_hold", "(_.hi == 0) & _", "False", "which_pieces"),
    Mutant("a set in floats", "States._may_meet", "outwards", "Intervals", "floats_do_not_place"),
    Mutant("a rounded set in floats", "States._may_meet", "Intervals(-_, _)", "ZERO", "floats_do_not_place"),
    Mutant("the initial box", "covering", "rounded(_1, _2)", "rounded(_1, -_2)", "a_box_and_lone"),
    Mutant("lone states", "point_boxes", "outwards", "Intervals", "a_lone_state"),
    Mutant("located states", "elements_of", "outwards", "Intervals", "a_lone_state"),
    Mutant("states on an edge", "elements_of", "np.ceil(_1) <= _", "_1 != _1", "a_state_on_an_edge"),
    Mutant("masses", "_above", "1 + 2.0**-_", "1", "a_mass_far_out"),
    Mutant("the radius of a mass", "_above", "_1.upper()", "_1", SCALES),
    Mutant("the floor of a mass", "_above", "FLOOR", "0.0", "only_the_support"),
    Mutant("masses of atoms", "_discrete", "2.0**-_", "0", "atoms_are_bounded"),
    Mutant("inexact masses of atoms", "_discrete", "_.mass_error", "fmpq(0)", "were_normalised"),
    Mutant("the floor of an atom", "_discrete", "FLOOR", "0", "only_the_support"),
    Mutant("irrational atoms", "_discrete", "_.exact", "True", "an_irrational_atom"),
    Mutant("sums of atoms", "Atoms.between", "1 + 2.0**-_", "1", "atoms_are_bounded"),
    Mutant("irrational parameters", "_named", "_1.radii", "[0] * len(_1.radii)", SCALES),
    Mutant("irrational scales", "masses_of", "_1.radii", "[0] * len(_1.radii)", SCALES),
    Mutant("both ends of a scale", "Continuous.times", "_1.union(_)", "_1", SCALES),
    Mutant("the slope of a density", "_named", "_above(_1[0])", "float(_1[0])", SMOOTHNESS),
    Mutant("the bend of a density", "_named", "_above(_1[1])", "float(_1[1])", SMOOTHNESS),
    Mutant("a scaled slope", "Continuous.times", "_above(arb(_1[0]) / _2)", "float(arb(_1[0]) / _2)", SMOOTHNESS),
    Mutant("a scaled bend", "Continuous.times", "_above(arb(_1[1]) / _2)", "float(arb(_1[1]) / _2)", SMOOTHNESS),
    Mutant("doubt of a density", "_tabulated", "DOUBT", "0.0", "a_law_with_no_name"),
    Mutant("doubt of counts", "_tabulated", "DOUBT", "0.0", "a_table_of_counts"),
    Mutant("the floor of a count", "_tabulated", "FLOOR", "0", "a_table_of_counts"),
    Mutant("slivers of a table", "_tabulated", "_1.union(_)", "_1", "the_sliver"),
    Mutant("the tail of counts", "_counts", "Atoms(_1, _2, _)", "Atoms(_1, _2)", "counting_laws"),
    Mutant("masses of branches", "branches_of", "ULP", "0", PRODUCTS),
    Mutant("the floor of a branch", "branches_of", "FLOOR", "0", PRODUCTS),
    Mutant("what distributions give up", "branches_of", "_.lost", "0", "tails_of_sliced"),
    Mutant("the sum of what distributions give up", "branches_of", "ULP", "0", SUMS),
    Mutant("inputs as floats", "samples", "_as_float(_1, _)", "_1", "the_input_that_is_proven"),
    Mutant("masses of slices", "sliced", "ULP", "0", PRODUCTS),
    Mutant("the floor of a slice", "sliced", "FLOOR", "0", PRODUCTS),
    Mutant("the sum of all tails", "sliced", "ULP", "0", SUMS),
    Mutant("masses of groups", "_groups", "ULP", "0", "masses_of_groups"),
    Mutant("tails of slices", "_slices", "Atoms(_1, _2, _)", "Atoms(_1, _2)", "tails_of_sliced"),
    Mutant("the sum of two tails", "_slices", "ULP", "0", SUMS),
    Mutant("sums over slices", "Transition.weights", "ULP", "0", "weights_leave"),
    Mutant("the floor of a weight", "Transition.weights", "FLOOR", "0", "weights_leave"),
    Mutant("the sum of what is lost", "Abstraction.lost", "ULP", "0", SUMS),
    Mutant("banded products", "Convolution._masses", "ULP", "0", "a_banded_product"),
    Mutant("noise beyond the limits", "Convolution._masses", "_1[edge] + _[tail]", "_1[edge]", "noise_that_is_wider"),
    Mutant("tails of a band", "Convolution.lost", "_._masses[1]", "0", TAIL),
    Mutant("error of factors", "Convolution.lost", "TOLERANCE", "0", "factors_are_used"),
    Mutant("means beyond the rows", "Convolution.average", "top", "0", "a_mean_beyond"),
    Mutant("the upper of two cells", "Convolution.average", "_1[1:]", "_1[:-1]", "a_banded_product"),
    Mutant("the lower of two cells", "Convolution.average", "_1[:-1]", "_1[1:]", "a_banded_product"),
    Mutant("check of factors", "factors", "TOLERANCE", "np.inf", "factors_are_used"),
    Mutant("room in that check", "factors", "TOLERANCE", "4 * TOLERANCE", "use_up_the_tolerance"),
    Mutant("rounding of factors", "factors", "ULP", "0", "the_error_of_factors"),
    Mutant("what the first order gives up", "FirstOrder.__call__", "_.lost", "0", TAIL),
    Mutant("underflow of a value", "FirstOrder.__call__", "FLOOR", "0", "a_risk_that_underflows"),
    Mutant("an edge under a controller", "FirstOrder._entries", "_.controlled", "False", "a_controller_that_lands"),
    Mutant(
        "the length of a cell",
        "Smoothness.of",
        "rounded(_1, 1)",
        "rounded(_1, -1)",
        "",
        "It moves a slack by two ulps, which ROUNDING covers. It is for lengths that underflow.",
    ),
    Mutant("mixed derivatives", "Smoothness.of", "_**2", "0", "mixed_derivatives"),
    Mutant("slopes that add up", "Smoothness.change", "_.normal", "True", "slopes_add_up"),
    Mutant("interpolation", "SecondOrder._block", "_.bends[_]", "0", "slack_of_interpolation"),
    Mutant("enclosed means", "SecondOrder._block", "_.width", "0", "only_enclosed"),
    Mutant("curvature of U", "SecondOrder._within", "_1.curvatures", "0 * _1.curvatures", "curvature_within"),
    Mutant("curvature of the mean", "SecondOrder._within", "_ * _.width", "0", "a_curved_mean"),
    Mutant("a mean for a maximum", "SecondOrder._within", "4", "6", "curvature_within"),
    Mutant("a smaller share for a mean", "SecondOrder._within", "6", "8", "a_cell_holds"),
    Mutant("covered variables", "SecondOrder._within", "_.covered", "()", "between_the_corners"),
    Mutant("steep cells", "SecondOrder._within", "_.grid.slopes[_]", "np.inf", "slack_of_averaging"),
    Mutant("rough cells", "SecondOrder._within", "_.range(_).width", "0", "a_jump_within"),
    Mutant("the largest corner", "SecondOrder._gather", "_._mean", "True", "the_start_takes"),
    Mutant("averaging", "SecondOrder.__call__", "_._averaging", "0", "slack_of_averaging"),
    Mutant("what the second order gives up", "SecondOrder.__call__", "_.lost", "0", TAIL),
    Mutant("the range of the values", "SecondOrder.__call__", "sum(_.slopes)", "0", "the_range_of_the_values"),
    Mutant("rounding of that range", "SecondOrder.__call__", "_1 / 2 + ROUNDING", "_1 / 2", "a_slack_below"),
    Mutant(
        "rounding in the second order",
        "SecondOrder.__call__",
        "_1 + _2.lost + ROUNDING",
        "_1 + _2.lost",
        "a_slack_below",
    ),
    Mutant("shared cells", "GridRecursion.table", "sum(_.slopes)", "0", "two_locations_share"),
    Mutant("rounding of shared cells", "GridRecursion.table", "ROUNDING", "0", "two_locations_share"),
    Mutant("leaving the window", "GridRecursion.table", "range(_.ndim)", "()", "leaves_the_window"),
    Mutant("runs that never stop", "GridRecursion.for_ever", "_.cost(0)", "0", "never_stops"),
    Mutant("tables that are not yet bounds", "GridRecursion.for_ever", "(_, False)", "(tables, False)", "stops_early"),
    Mutant("a lower bound", "GridBarrier._bound", "rounded(_1, -1)", "int(_1.p) / int(_1.q)", "rounded_down"),
    Mutant("lower bounds of an array", "GridBarrier._running_bounds", "np.nextafter(_1, 0)", "_1", "rounded_down"),
    Mutant("room for last bits", "GridBarrier.__init__", "_ROOM", "0", "a_claim_leaves"),
    Mutant("room for other factors", "GridBarrier.__init__", "TOLERANCE", "0", "a_claim_leaves"),
    Mutant("the least input", "_float_limits", "math.nextafter(lo, _)", "lo", "inputs_stay_within"),
    Mutant("the greatest input", "_float_limits", "math.nextafter(hi, _)", "hi", "inputs_stay_within"),
]


@functools.cache
def functions():
    """For each name, the files and the trees in which a function has it."""
    found = {}
    for path in (path for folder in FOLDERS for path in (ROOT / "sos_barriers" / folder).glob("*.py")):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        classes = [(f"{node.name}.", node.body) for node in tree.body if isinstance(node, ast.ClassDef)]
        for prefix, body in [("", tree.body), *classes]:
            for node in (node for node in body if isinstance(node, ast.FunctionDef)):
                found.setdefault(prefix + node.name, []).append((path, tree, node))
    return found


def matches(pattern, node, captured):
    if isinstance(pattern, ast.Name) and pattern.id in ("_", "_1", "_2"):
        captured[pattern.id] = node
        return True
    if isinstance(pattern, list):
        return len(pattern) == len(node) and all(matches(*pair, captured) for pair in zip(pattern, node, strict=True))
    if not isinstance(pattern, ast.AST) or type(pattern) is not type(node):
        return pattern == node
    return all(matches(getattr(pattern, name), getattr(node, name), captured) for name in pattern._fields)


class Rewriter(ast.NodeTransformer):
    def __init__(self, replacement):
        self.replacement = replacement

    def visit(self, node):
        return self.replacement(node) or self.generic_visit(node)


def targets(mutant):
    """The functions of the mutant's name that have its pattern, each with its file and tree. There should be one."""
    pattern, found = ast.parse(mutant.old, mode="eval").body, functions().get(mutant.function, ())
    return [target for target in found if any(matches(pattern, node, {}) for node in ast.walk(target[2]))]


def mutate(mutant, function):
    def replacement(node):
        if matches(ast.parse(mutant.old, mode="eval").body, node, captured := {}):
            template = ast.parse(mutant.new, mode="eval").body
            return Rewriter(lambda part: isinstance(part, ast.Name) and captured.get(part.id)).visit(template)

    Rewriter(replacement).visit(function)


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
    ((path, tree, function),), get_code = targets(mutant), SourceFileLoader.get_code
    mutate(mutant, function)
    code = compile(ast.unparse(tree), path, "exec")
    SourceFileLoader.get_code = lambda self, name: code if Path(self.path) == path else get_code(self, name)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    sys.exit(pytest.main(["-qx", "--tb=no", "-p", "no:cacheprovider", node_of(mutant.test)], [OnlyAssertions()]))


if __name__ == "__main__":
    sys.path.insert(0, str(ROOT))
    # Importing these takes longer than most of the tests, so it is done once.
    for library in ("scipy.stats", "sympy.stats", "hypothesis.strategies", "pandas", "SumOfSquares"):
        importlib.import_module(library)
    functions()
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
