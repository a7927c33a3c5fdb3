"""Times certify_on_grid against the textbook interval MDP at equal width, and over horizon, cells and obstacles.

The problem is Car park under its fixed law. Times are CPU seconds over all threads, and ours are those of the whole
public call, for both sides. BLAS is held to one thread for both methods, since its idle threads spin and would count.

    python examples/grid_benchmark.py            # about five minutes, and 5 GB
    python examples/grid_benchmark.py --quick    # small sizes, to see that it runs
"""

import dataclasses
import sys
import time

import interval_mdp
import numpy as np
import sympy as sp
from field_problems import car_park, closed
from sympy.stats import Normal
from threadpoolctl import threadpool_limits

import sos_barriers as sb


def timed(function, *arguments):
    started = time.process_time()
    return function(*arguments), time.process_time() - started


def bracket(cells, horizon=10):
    # A new specification, so that nothing is cached.
    spec = dataclasses.replace(closed(car_park), horizon=horizon)
    return timed(both_sides, spec, cells)


def show(label, cells, bounds, seconds):
    lower, upper = bounds
    print(
        f"{label:<16}{cells:>6} x {cells:<6}{lower:>9.5f}{upper:>9.5f}{upper - lower:>9.5f}{seconds:>9.2f}", flush=True
    )


def heading(title):
    print(f"\n{title:<16}{'cells':^15}{'lower':>9}{'upper':>9}{'width':>9}{'CPU s':>9}")


def at_equal_width(sizes):
    heading("At equal width")
    cells = 30
    for size in sizes:
        (lower, upper), theirs = timed(interval_mdp.bracket, size)
        show("interval MDP", size, (lower, upper), theirs)
        while (found := bracket(cells))[0][1] - found[0][0] > upper - lower:
            cells += 10
        show("ours", cells, *found)
        if max(lower, found[0][0]) > min(upper, found[0][1]):
            raise SystemExit("Our bracket and the baseline's do not meet.")
        print(f"  The brackets meet, and ours is no wider. We are {theirs / found[1]:.3g} times as fast.")


def tenfold(title, small, large):
    heading(title)
    seconds = []
    for cells, horizon in (small, large):
        bounds, taken = bracket(cells, horizon)
        show(f"T = {horizon}", cells, bounds, taken)
        seconds.append(taken)
    print(
        f"  Ten times the {title.lower()} take{'s' * (title == 'Horizon')} {seconds[1] / seconds[0]:.1f} times as long."
    )


def among_obstacles(shape, count):
    """Reach a goal in a room with this many small obstacles, which are drawn at random."""
    x, y = sp.symbols("x y")
    centres = np.random.default_rng(count).integers(150, 900, (count, 4)) / 1000
    obstacles = []
    for a, b, *signs in centres.tolist():
        p, q = x - (a if signs[0] < 0.5 else -a), y - (b if signs[1] < 0.5 else -b)
        p, q = (p + q / 2, q - p / 2) if shape == "slanted squares" else (p, q)
        obstacles.append(p**2 + q**2 <= 0.001 if shape == "discs" else (abs(p) <= 0.03) & (abs(q) <= 0.03))
    system = sb.System([x, y], [0.9 * x + Normal("a", 0, 0.1), 0.9 * y + Normal("b", 0, 0.1)])
    safe = sb.box({x: (-1, 1), y: (-1, 1)}) & ~sp.Or(*obstacles)
    return sb.ReachAvoid(system, initial=sb.point({x: 0, y: 0}), safe=safe, target=x >= 0.3, horizon=10)


def both_sides(spec, cells):
    return [sb.certify_on_grid(spec, cells=cells, side=side).bound for side in ("lower", "upper")]


def obstacles(shape, cells, few):
    heading(shape.capitalize())
    seconds = []
    for count in (few, 10 * few):
        bounds, taken = timed(both_sides, among_obstacles(shape, count), cells)
        show(f"{count} obstacles", cells, bounds, taken)
        seconds.append(taken)
    print(f"  Ten times the obstacles take {seconds[1] / seconds[0]:.1f} times as long.")


def main(quick):
    bracket(10)  # The first call of a process loads what the rest share.
    at_equal_width([40] if quick else [40, 80, 160, 200])
    tenfold("Horizon", *([(20, 2), (20, 20)] if quick else [(400, 20), (400, 200)]))
    tenfold("Cells", *([(10, 10), (32, 10)] if quick else [(380, 10), (1200, 10)]))
    for shape in ("squares", "discs", "slanted squares"):
        obstacles(shape, *((20, 1) if quick else (100, 5)))


if __name__ == "__main__":
    with threadpool_limits(1):
        main("--quick" in sys.argv)
