"""Whether `verify` and `synthesize` keep their time limits, on the scoreboard and on problems that are hard to stop.

Each call, with the printing of its result, must end within 1.1 times its limit plus a second. It has a process of its
own, so nothing is cached. The script fails if any call is late or raises an error.

    python examples/time_limits.py                          # every problem at 1, 3 and 10 s
    python examples/time_limits.py ring network --limits 1  # those whose names hold any of these words
"""

import argparse
import sys
import time
from functools import partial

import numpy as np
import problems
import scoreboard
import sympy as sp
from benchmark import alone
from sympy.stats import Normal

import sos_barriers as sb


def safety(states, means, sigma, horizon=10, safe=None, **options):
    steps = [mean + Normal(f"w{k}", 0, sigma) for k, mean in enumerate(means)]
    safe = problems.cube(states, -1, 1) if safe is None else safe
    system = sb.System(states, steps, **options)
    return sb.Safety(system, initial=problems.cube(states, -0.05, 0.05), safe=safe, horizon=horizon)


def layer(rng, values, count, scale):
    """Dense affine combinations of the values."""
    weights = np.round(rng.normal(0, scale, (count, len(values) + 1)), 2).tolist()
    return [row[-1] / 4 + sum(a * value for a, value in zip(row, values, strict=False)) for row in weights]


def clipped(count=6, steered=False):
    """Each state is a dense linear mean, clipped to ±0.5, plus noise."""
    states, u = sp.symbols(f"x:{count}"), sp.Symbol("u")
    means = [
        sp.Max(-0.5, sp.Min(0.5, mean + (u if steered else 0)))
        for mean in layer(np.random.default_rng(0), states, count, 0.3)
    ]
    return safety(states, means, 0.1, inputs={u: (-1, 1)} if steered else None)


def network(width=16):
    """Two states under a ReLU network with two hidden layers."""
    rng, (x, y) = np.random.default_rng(0), sp.symbols("x y")
    values = [x, y]
    for _ in range(2):
        values = [sp.Max(0, mean, evaluate=False) for mean in layer(rng, values, width, 0.3)]
    (push,) = layer(rng, values, 1, 0.2)
    return safety([x, y], [0.8 * x + 0.1 * y, 0.7 * y + 0.3 * push], 0.2)


def obstacles(count=50, inputs=None):
    """Small squares in the plane."""
    (x, y, u), centres = sp.symbols("x y u"), np.round(np.random.default_rng(0).uniform(-0.9, 0.9, (4 * count, 2)), 2)
    centres = [centre for centre in centres.tolist() if max(map(abs, centre)) > 0.3][:count]
    squares = [
        sb.box({x: (round(a - 0.02, 2), round(a + 0.02, 2)), y: (round(b - 0.02, 2), round(b + 0.02, 2))})
        for a, b in centres
    ]
    safe = sp.And(problems.cube([x, y], -1, 1), *(~square for square in squares))
    return safety([x, y], [0.8 * x + (u if inputs else 0), 0.8 * y], 0.1, safe=safe, inputs=inputs and {u: inputs})


def tour(count=6, horizon=40, inputs=None):
    """Visit each of some intervals, in any order."""
    x, u = sp.symbols("x u")
    system = sb.System([x], [0.9 * x + (u if inputs else 0) + Normal("w", 0, 1)], inputs=inputs and {u: inputs})
    stops = [sb.box({x: (k - count / 2, k - count / 2 + 0.5)}) for k in range(count)]
    formula = sb.eventually(stops[0])
    for stop in stops[1:]:
        formula &= sb.eventually(stop)
    return sb.Temporal(system, initial=sb.point({x: 0}), formula=formula, horizon=horizon)


def lane_keeping():
    states, z = sp.Matrix(sp.symbols("x1:5")), Normal("z", 0, 1)
    drift = sp.Matrix([[0, 1, 0, 0], [0, -6.8, 203.4, 1.6], [0, 0, 0, 1], [0, 0.9, -26.8, -6.9]]) * states
    steering = sp.Matrix([0, 101.7, 0, 61.3]) * -states.dot([0.05, 0.005, 0.4, 0.03])
    system = sb.System(list(states), list(states + 0.05 * (drift + steering) + sp.Matrix([0, 0.1, 0, 0.02]) * z))
    start = sb.point(dict(zip(states, (0.05, 0, 0, 0), strict=True)))
    return sb.Safety(system, initial=start, safe=abs(states[0]) <= 0.3, horizon=200)


# Each has a function that makes the specification, and the options of the call.
HARD = {
    "Six clipped means": (clipped, {}),
    "Six clipped means, synthesised": (partial(clipped, steered=True), {}),
    "Four clipped means": (partial(clipped, 4), {}),
    "ReLU network": (network, {}),
    "Fifty obstacles": (obstacles, {}),
    "Fifty obstacles, synthesised": (partial(obstacles, inputs={-0.1, 0, 0.1}), {}),
    "A million steps": (partial(problems.example_2, 10**6), {}),
    "Tour of six": (tour, {}),
    "Tour of nine, synthesised": (partial(tour, 9, inputs={-1, 1}), {}),
    "Lane keeping": (lane_keeping, {}),
    "Lane keeping, grid=False": (lane_keeping, {"grid": False}),
}
PROBLEMS = {name: (build, {}) for name, build in scoreboard.PROBLEMS.items()} | HARD


def measure(name, limit):
    """The seconds that the call took, and its bracket or its error."""
    build, options = PROBLEMS[name]
    spec = build()
    started = time.perf_counter()
    try:
        result = (sb.synthesize if spec.system.inputs else sb.verify)(spec, time_limit=limit, **options)
        repr(result)
    except BaseException as error:  # A private exception need not be an Exception.
        return time.perf_counter() - started, None, repr(error)
    return time.perf_counter() - started, f"{result.lower:.6g} to {result.upper:.6g}", None


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("words", nargs="*", help="run only the problems whose names hold one of these")
    parser.add_argument("--limits", type=float, nargs="+", default=[1, 3, 10], help="the time limits, in seconds")
    parser.add_argument("--quick", action="store_true", help="one short call, which may be late, to see that it runs")
    given = parser.parse_args()
    names = [name for name in PROBLEMS if any(word.lower() in name.lower() for word in given.words or [""])]
    if not names:
        parser.error(f"no problem's name holds any of these words. The names are: {'; '.join(PROBLEMS)}")
    calls = [("Tour of six", 0.3)] if given.quick else [(name, limit) for limit in given.limits for name in names]
    overruns, late, errors = [], 0, 0
    print("| Problem | Limit | Seconds | Allowed | Bracket |\n|---|---|---|---|---|", flush=True)
    for name, limit in calls:
        (seconds, bracket, error), allowed = alone(measure, name, limit), 1.1 * limit + 1
        overruns.append((seconds - limit, name, limit))
        late, errors = late + (seconds > allowed), errors + bool(error)
        mark = " LATE" * (seconds > allowed)
        print(f"| {name} | {limit:g} | {seconds:.2f}{mark} | {allowed:.1f} | {error or bracket} |", flush=True)
    print("\nThe worst overrun is {:.2f} s, on {} at a limit of {:g} s.".format(*max(overruns)))
    print(f"Of {len(calls)} calls, {late} were late and {errors} raised an error.")
    sys.exit(bool(errors or (late and not given.quick)))


if __name__ == "__main__":
    main()
