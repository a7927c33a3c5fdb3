"""Linear barriers on dense loops: their brackets, their cost against simulation, and its growth with the horizon.

Each measurement runs alone in a new process, so nothing is cached and the peak memory is its own. Times are CPU
seconds, and leave out writing the model down.

    python examples/linear_benchmark.py            # about two minutes
    python examples/linear_benchmark.py --quick    # one short problem, to see that it runs
"""

import sys
import time
import tracemalloc
from functools import partial

import dense_problems as dense
import problems
from benchmark import alone, megabytes

import sos_barriers as sb

PROBLEMS = {
    "Lane keeping": dense.lane_keeping,
    "Wide lane": dense.wide_lane,
    "Quadrotor": dense.quadrotor,
    "Rod": dense.rod,
    "Cart-pole": dense.cart_pole,
    "Drone": dense.drone,
    "Ring of 20": partial(problems.ring, 20),
    "Calm ring of 1,000": partial(problems.calm_ring, 1000),
    "Rendezvous": dense.rendezvous,
    "Steered quadrotor": dense.steered_quadrotor,
}


def both_sides(spec):
    """The least and the largest risk that are proven, and the seconds for both."""
    started = time.process_time()
    upper, lower = (sb.certify_linear(spec, side=side) for side in ("upper", "lower"))
    return 1 - upper.bound, 1 - lower.bound, time.process_time() - started


def bracket(name):
    spec = PROBLEMS[name]()
    least, most, seconds = both_sides(spec)
    return (
        f"| {name} | {len(spec.system.states):,} | {least:.3g} | {most:.3g} | {seconds:.2f} | {megabytes():,.0f} MB |"
    )


def quadrotor_cost(horizon):
    """The seconds, and then the megabytes that a second run allocates at its peak, which leaves out the imports."""
    seconds = both_sides(dense.quadrotor(horizon))[2]
    spec = dense.quadrotor(horizon)
    tracemalloc.start()
    both_sides(spec)
    return seconds, tracemalloc.get_traced_memory()[1] / 2**20


def simulation_cost(horizon, runs):
    spec, started = dense.quadrotor(horizon), time.process_time()
    sb.simulate(spec, runs=runs)
    return time.process_time() - started


def main(names, horizon, runs):
    print("| Problem | States | Risk at least | Risk at most | Seconds | Peak memory |\n|---|---|---|---|---|---|")
    for name in names:
        print(alone(bracket, name), flush=True)
    (seconds, memory), simulated = alone(quadrotor_cost, horizon), alone(simulation_cost, horizon, runs)
    print(
        f"\nQuadrotor, both sides: {seconds:.2f} s, which is {seconds / simulated:.2f} times the {simulated:.2f} s of "
        f"simulate with {runs:,} runs."
    )
    more_seconds, more_memory = alone(quadrotor_cost, 10 * horizon)
    print(
        f"Ten times the horizon takes {more_seconds / seconds:.1f} times the time ({more_seconds:.2f} s) and "
        f"{more_memory / memory:.1f} times the memory ({more_memory:.0f} MB)."
    )


if __name__ == "__main__":
    main(*(([], 10, 1000) if "--quick" in sys.argv else (PROBLEMS, 100, 200_000)))
