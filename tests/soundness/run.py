"""The soundness run: drawn problems of every kind, on which no bound may be false.

    python tests/soundness/run.py                # 10,000 problems, on every core
    python tests/soundness/run.py --batch 17     # one batch again, to look into a fault

Each problem gets grids (unless it is an SDE) and polynomial barriers on both sides, some of them from another
spelling of it or pushed by a model of the user's own. All are held against each other, and against the exact value or
else simulation.
"""

import argparse
import itertools
import math
import multiprocessing
import os
import random
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from functools import partial
from pathlib import Path

import hypothesis
from hypothesis import strategies as st
from SumOfSquares import SOSProblem
from threadpoolctl import threadpool_limits

import sos_barriers as sb
from sos_barriers.testing import assert_consistent, assert_sound, specifications, spellings

BATCH = 25
# A problem that takes longer than this is reported, and left.
PATIENCE = 20
RUNS = 4000
KINDS = {
    "polynomial": {},
    "finite noise": {"finite": True},
    "functions": {"functions": True},
    "finite functions": {"finite": True, "functions": True},
    "disturbances": {"disturbances": True},
    "finite disturbances": {"finite": True, "disturbances": True},
    "formulas": {"kind": sb.Temporal},
    "finite formulas": {"kind": sb.Temporal, "finite": True},
    "inputs": {"inputs": True},
    "finite games": {"finite": True, "inputs": True, "disturbances": True},
    "open-ended": {"open_ended": True},
    "finite, open-ended": {"open_ended": True, "finite": True},
    "two states": {"min_states": 2, "max_states": 2, "max_horizon": 2},
    "everything": {"kind": sb.Temporal, "functions": True, "disturbances": True, "max_horizon": 2},
    "equations": {"continuous": True},
    "equations with jumps": {"continuous": True, "jumps": True},
    "equations with functions": {"continuous": True, "functions": True, "disturbances": True},
    "equations with formulas": {"continuous": True, "kind": sb.Temporal},
    "open-ended equations": {"continuous": True, "open_ended": True},
    "two equations": {"continuous": True, "min_states": 2, "max_states": 2},
}


def pushed(spec, rng, template, side, **options):
    """In a model of the user's own, which is after the bound at any cost, or after v at some state."""
    prob, sign = SOSProblem(), 1 if side == "lower" else -1
    barrier = prob.add_barrier_constraint(spec, template, side=side, **options)
    prob.add_constraint(sign * barrier.bound <= (0.999 if side == "lower" else -0.001))
    objective = sign * barrier.bound
    if rng.random() < 0.5:
        value = prob.sp_to_picos(barrier.v.subs({x: rng.randint(-5, 5) / 10 for x in spec.system.states}))
        prob.add_constraint(value <= 3)
        prob.add_constraint(value >= -3)
        objective += rng.choice([-0.3, 0.3]) * value
    prob.set_objective("max", objective)
    sb.solve(prob)
    return barrier.certificate()


def attempts_in_continuous_time(specs, rng):
    """An SDE has no grid, so each side gets both templates."""
    count, endless = len(specs[0].system.states), specs[0].horizon == math.inf
    for side, template in itertools.product(("lower", "upper"), [None] if endless else [None, "time-varying"]):
        spec, options = rng.choice(specs), {"degree": rng.choice([4, 6, 10] if count == 1 else [4, 6]), "side": side}
        if template:
            options["knots"] = rng.choice([1, 2, 4] if count == 1 else [1, 2])
        else:
            options["alpha"] = 1 if endless else rng.choice([0.3, 0.9, 1, 1.5, 4])
        if count > 1 and side == "lower" and isinstance(spec, sb.Safety):
            options["groups"] = rng.choice([None, 1])
        if rng.random() < 0.2:
            yield "pushed", partial(pushed, spec, rng, template, **options)
        else:
            yield "groups" if options.get("groups") else "polynomial", partial(sb.certify, spec, template, **options)


def attempts(specs, rng):
    """Ways to a certificate, by name. The first of the specifications is the one that is meant."""
    system, endless = specs[0].system, specs[0].horizon == math.inf
    count = len(system.states)
    # The values of inputs and disturbances are cut as finely as the states.
    sizes = [20, 101, 400] if count == 1 and not (system.inputs or system.disturbances) else [5, 30, 64]
    if isinstance(system, sb.SDE):
        yield from attempts_in_continuous_time(specs, rng)
        return
    for side in ("lower", "upper"):
        cells = rng.choice(sizes)
        yield "grid", partial(sb.certify_on_grid, specs[side == "upper"], cells=cells, side=side)
    side = rng.choice(["lower", "upper"])
    yield "grid", partial(sb.certify_on_grid, specs[side == "lower"], cells=rng.randint(1, 30), side=side)
    for side in () if system.inputs else ("lower", "upper"):
        spec = rng.choice(specs)
        template = "time-varying" if rng.random() < 0.6 and not endless else None
        simple = count == 1 and all(f.is_polynomial(*system.states) for f in system.dynamics)
        options = {"degree": rng.choice([2, 4, 6, 8] if simple else [2, 4]), "side": side}
        if template is None:
            options["alpha"] = 1 if endless else rng.choice([0.9, 1, 1.1, 1.5])
            if side == "lower" and isinstance(spec, sb.Safety) and not endless:
                template = rng.choice(["dsbc", "msbc" if options["alpha"] >= 1 else "ssbc"])
        if count > 1 and side == "lower" and isinstance(spec, sb.Safety):
            options["groups"] = rng.choice([None, 1])
        if rng.random() < 0.2:
            yield "pushed", partial(pushed, spec, rng, template, **options)
        else:
            yield "groups" if options.get("groups") else "polynomial", partial(sb.certify, spec, template, **options)


def examine(spec, respelled, rng, seen, simulated):
    """Raises an `AssertionError` if a bound is false."""
    found = []
    for family, attempt in attempts([spec, respelled], rng):
        try:
            found.append(attempt())
            seen[f"certificates: {family}"] += 1
        except sb.BarrierError as error:
            seen[f"refused: {family}, {type(error).__name__}"] += 1
    if not found:
        return
    if rng.random() < 0.1:
        with tempfile.TemporaryDirectory() as folder:
            (first := rng.choice(found)).save(Path(folder, "saved.json"))
            assert sb.load(Path(folder, "saved.json")).bound == first.bound
            seen["reloaded"] += 1
    assert_consistent(found, meant=spec, states=2, seed=rng.randrange(1000))
    lower = max((c for c in found if c.side == "lower"), key=lambda c: c.bound, default=None)
    upper = min((c for c in found if c.side == "upper"), key=lambda c: c.bound, default=None)
    # Only the best play could refute an upper bound, and that is slow to find.
    has_play = spec.system.inputs or (spec.system.disturbances and isinstance(spec.system, sb.System))
    refutable = [lower, None if has_play else upper]
    for best in filter(None, refutable if simulated and RUNS else ()):
        assert_sound(best, runs=RUNS, false_alarm=1e-10, steps=30)
    seen["narrower than 0.1"] += bool(lower and upper and upper.bound - lower.bound < 0.1)


def give_up(*_):
    raise TimeoutError


def run_batch(number, stop=False):
    """Counts, a report of each fault, and the problems. The number is the seed, and gives the kind."""
    kind, seen, faults, known = list(KINDS)[number % len(KINDS)], Counter(), [], set()
    drawn = specifications(**{"max_states": 1, "max_horizon": 4, **KINDS[kind]})

    @hypothesis.seed(number)
    @hypothesis.settings(
        max_examples=BATCH,
        deadline=None,
        database=None,
        phases=[hypothesis.Phase.generate],
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    @hypothesis.given(drawn.flatmap(lambda spec: st.tuples(st.just(spec), spellings(spec))))
    def each(pair):
        if (text := repr(pair[0])) in known or (stop and seen["FALSE BOUND"]):
            return
        known.add(text)
        try:
            signal.setitimer(signal.ITIMER_PROF, PATIENCE)
            examine(*pair, random.Random(f"{number} {len(known)}"), seen, simulated="finite" not in kind)
        except Exception as error:
            label = "FALSE BOUND" if "state" in str(error) and isinstance(error, AssertionError) else "CRASH"
            label = "SLOW" if isinstance(error, TimeoutError) else label
            seen[label] += 1
            faults.append(f"{label} in batch {number} ({kind}):\n{pair[0]}\n{pair[1]}\n{traceback.format_exc(-6)}")
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)

    signal.signal(signal.SIGPROF, give_up)
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        each()
    return seen, faults, known


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--problems", type=int, default=10_000, help="how many different problems to draw")
    parser.add_argument("--batch", type=int, help="run only this batch")
    parser.add_argument("--first", type=int, default=0, help="the first batch, whose number is its seed")
    parser.add_argument("--kind", choices=KINDS, help="draw only this kind of problem")
    parser.add_argument("--stop", action="store_true", help="stop at the first false bound")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    given = parser.parse_args()
    total, problems, began = Counter(), set(), time.monotonic()
    numbers = itertools.count(given.first) if given.batch is None else [given.batch]
    batches = (k for k in numbers if given.kind in (None, list(KINDS)[k % len(KINDS)]))
    # Leaving the pool ends the batches that are still running.
    with multiprocessing.Pool(given.jobs, maxtasksperchild=20) as pool:
        work = pool.imap(partial(run_batch, stop=given.stop), itertools.islice(batches, given.problems))
        for seen, faults, known in work:
            total += seen + Counter(draws=len(known))
            problems |= known
            print(*faults, f"{len(problems):,} problems in {time.monotonic() - began:,.0f} s", sep="\n", flush=True)
            if len(problems) >= given.problems or (given.stop and total["FALSE BOUND"]):
                break
    print(*(f"{count:>8,}  {name}" for name, count in sorted(total.items())), sep="\n")
    sys.exit(total["FALSE BOUND"] + total["CRASH"] > 0)


if __name__ == "__main__":
    main()
