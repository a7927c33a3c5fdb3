"""Every benchmark problem with default settings, as a Markdown table of proven brackets.

It runs `verify`, or `synthesize` where the system has inputs, and then a simulation from the start that the upper bound
is for. Each problem has a process of its own, so nothing is cached and the peak memory is its own.

    python examples/scoreboard.py                      # all of them, at up to a minute each
    python examples/scoreboard.py example "car park"   # those whose names hold any of these words
    python examples/scoreboard.py --time-limit 10 ring
"""

import argparse
import math
import time
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from functools import partial

import dense_problems as dense
import field_problems as field
import numpy as np
import problems
import sympy as sp
from benchmark import alone, megabytes

import sos_barriers as sb

PROBLEMS = {
    "Example 1, safety": problems.example_1,
    "Example 1, reach-avoid": problems.example_1_reach,
    "Example 2": problems.example_2,
    "Example 1, for ever": partial(problems.example_1, math.inf),
    "Example 2, for ever": partial(problems.example_2, math.inf),
    "Sine": problems.sine,
    "Saturated": problems.saturated,
    "Pushed": problems.pushed,
    "Errand": problems.errand,
    "Thermostat": problems.thermostat,
    "Contraction, 0.95": partial(problems.contraction, 0.95, -1, 2),
    "Contraction, 0.5": partial(problems.contraction, 0.5, -1, 0.5),
    "Tanks": problems.noisy_tanks,
    "Switched": field.switched,
    "Car park, fixed law": partial(field.closed, field.car_park),
    "Van der Pol, fixed law": partial(field.closed, field.noisy_van_der_pol),
    "Parcel, one leg, fixed law": partial(field.closed, field.parcel_leg),
    "Pendulum, fixed law": partial(field.closed, field.pendulum),
    "Building, fixed law": partial(field.closed, field.building),
    "Car park, synthesised": field.car_park,
    "Van der Pol, synthesised": field.noisy_van_der_pol,
    "Parcel, in full, synthesised": field.parcel,
    "Pendulum, synthesised": field.pendulum,
    "Building, synthesised": field.building,
    "Anaesthesia, synthesised": field.anaesthesia,
    "Robot, synthesised": field.robot,
    "Ring of 6": partial(problems.ring, 6),
    "Ring of 20": partial(problems.ring, 20),
    "Gaussian ring of 20": partial(problems.gaussian_ring, 20),
    "Unstable ring of 20": partial(problems.unstable_ring, 20),
    "Calm ring of 20": partial(problems.calm_ring, 20),
    "Calm ring of 100": partial(problems.calm_ring, 100),
    "Calm ring of 1,000": partial(problems.calm_ring, 1000),
    "Lane keeping": dense.lane_keeping,
    "Wide lane": dense.wide_lane,
    "Quadrotor": dense.quadrotor,
    "Rod": dense.rod,
    "Cart-pole": dense.cart_pole,
    "Drone": dense.drone,
    "Rendezvous, synthesised": dense.rendezvous,
    "Steered quadrotor, synthesised": dense.steered_quadrotor,
}
QUICK = ["Example 2", "Switched", "Car park, synthesised", "Calm ring of 20"]
COLUMNS = ["Problem", "States", "Proven at least", "Proven at most", "Width", "Simulated", "Seconds", "Peak memory"]
# With no horizon, a simulated run is cut after this many steps.
STEPS = 2000


def measure(name, time_limit, effort):
    """The row of one problem. `effort` is the number of steps to simulate, summed over the runs and the states."""
    spec = PROBLEMS[name]()
    started = time.perf_counter()
    result = (sb.synthesize if spec.system.inputs else sb.verify)(spec, time_limit=time_limit)
    seconds, peak = time.perf_counter() - started, megabytes()
    count, endless = len(spec.system.states), spec.horizon == math.inf
    options = {"controller": getattr(result, "controller", None), "steps": STEPS if endless else None}
    runs = int(min(effort / count / (STEPS if endless else spec.horizon), 1e6)) + 1
    if spec.initial is None:
        name, states = f"{name} (mean over the safe set)", spread_over(spec)
        lower, upper = (c.bound_at(states).mean() for c in (result.lower_certificate, result.upper_certificate))
        each = runs // len(states) + 1
        simulated = np.mean([sb.simulate(spec, runs=each, start=state, **options).probability for state in states])
    else:
        lower, upper = result.lower, result.upper
        simulated = sb.simulate(spec, runs=runs, start=result.start, **options).probability
    bounds = shown(lower, upper - lower, ROUND_FLOOR), shown(upper, upper - lower, ROUND_CEILING)
    return [
        name,
        f"{count:,}",
        *bounds,
        f"{upper - lower:.2g}",
        f"{simulated:.4f}",
        f"{seconds:.0f}",
        f"{peak:,.0f} MB",
    ]


def spread_over(spec, count=500):
    """Seeded states from a safe set that is a box."""
    sides = [sp.And(*(part for part in spec.safe.args if part.has(x))).as_set() for x in spec.system.states]
    lo, hi = np.array([(side.inf, side.sup) for side in sides], dtype=float).T
    return np.random.default_rng(0).uniform(lo, hi, (count, len(sides)))


def shown(bound, width, rounding):
    """A bound, rounded outward at about a tenth of the bracket's width. One very near 1 shows what it lacks."""
    if bound in (0, 1):
        return f"{bound:.0f}"
    if min(bound, 1 - bound) < 1e-6:
        unit = Decimal(10) ** (math.floor(math.log10(min(bound, 1 - bound))) - 1)
        near = Decimal(bound).quantize(unit, rounding)
        return f"1 - {1 - near:.1e}" if bound > 0.5 else f"{near:.1e}"
    places = min(max(1 - math.floor(math.log10(max(width, 1e-8))), 4), 8)
    return f"{Decimal(bound).quantize(Decimal(10) ** -places, rounding):f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("words", nargs="*", help="run only the problems whose names hold one of these")
    parser.add_argument("--time-limit", type=float, help="seconds for each problem, by default 60")
    parser.add_argument("--quick", action="store_true", help="four problems at a second each, to see that it runs")
    given = parser.parse_args()
    for word in given.words:
        if not any(word.lower() in name.lower() for name in PROBLEMS):
            parser.error(f"no problem's name holds {word!r}. The names are: {'; '.join(PROBLEMS)}")
    names = [name for name in PROBLEMS if any(word.lower() in name.lower() for word in given.words)]
    time_limit = given.time_limit if given.time_limit is not None else 1 if given.quick else 60
    print(f"| {' | '.join(COLUMNS)} |\n|{'---|' * len(COLUMNS)}", flush=True)
    for name in names or (QUICK if given.quick else PROBLEMS):
        print(f"| {' | '.join(alone(measure, name, time_limit, 1e5 if given.quick else 4e7))} |", flush=True)


if __name__ == "__main__":
    main()
