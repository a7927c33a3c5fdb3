"""Times certify against the same program written by hand, on large problems, and over the horizon.

Each measurement runs alone in a new process, so nothing is cached and the peak memory is its own. Times leave
out Python's imports. The split of our time wraps functions inside the package, which user code should not do.

    python examples/benchmark.py            # about three minutes
    python examples/benchmark.py --quick    # small sizes, to see that it runs
    python examples/benchmark.py --limits   # also the largest problems: three minutes more
"""

import multiprocessing
import resource
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from by_hand import ring_by_hand
from problems import example_1, example_1_reach, example_2, ring

import sos_barriers as sb
from sos_barriers._polynomial.sos import ansatz, attempts
from sos_barriers._polynomial.sos import face_search as routes


def megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def time_by_hand(n, degree):
    started = time.perf_counter()
    return {"bound": ring_by_hand(n, degree), "total": time.perf_counter() - started, "peak": megabytes()}


def time_certify(problem, arguments, options):
    seconds = Counter()

    def clock(owner, name, phase, when=lambda *args: True):
        function = getattr(owner, name)

        def timed(*args):
            started = time.perf_counter()
            try:
                return function(*args)
            finally:
                seconds[phase] += (time.perf_counter() - started) * when(*args)

        setattr(owner, name, timed)

    clock(ansatz.Chebyshev, "columns", "expectation", lambda self, axes, case, steps, degree: steps > 0)
    clock(attempts, "run_backend", "solving")
    clock(routes, "solve_program", "solving")
    clock(attempts.Attempts, "offer", "proof")
    spec, before, started = problem(*arguments), megabytes(), time.perf_counter()
    certificate = sb.certify(spec, **options)
    total = time.perf_counter() - started
    assert certificate.proven == options.get("prove", True)
    phases = {phase: seconds[phase] for phase in ("expectation", "solving", "proof")}
    building = total - sum(phases.values())
    memory = {"peak": megabytes(), "added": megabytes() - before}
    return {"bound": certificate.bound, "total": total, "building": building} | phases | memory


def alone(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def measure(label, problem, *arguments, repeats=1, **options):
    """Prints and returns the median of a few runs."""
    runs = sorted((alone(time_certify, problem, arguments, options) for _ in range(repeats)), key=lambda r: r["total"])
    row = runs[len(runs) // 2]
    times = "".join(f"{row[key]:>12.3f}" for key in ("total", "expectation", "building", "solving", "proof"))
    print(f"{label:<34}{row['bound']:>11.7f}{times}{row['peak']:>9.0f}{row['added']:>9.0f}", flush=True)
    return row


def heading(title):
    names = "".join(f"{name:>12}" for name in ("total s", "expectation", "building", "solving", "proof"))
    print(f"\n{title:<34}{'bound':>11}{names}{'peak MB':>9}{'added MB':>9}")


def against_baseline(cases, repeats):
    heading("Against the baseline")
    for n, degree in cases:
        name = f"ring({n}), degree {degree}"
        proven = measure(name, ring, n, repeats=repeats, degree=degree, alpha=1)
        unproven = measure("  prove=False", ring, n, repeats=repeats, degree=degree, alpha=1, prove=False)
        base = alone(time_by_hand, n, degree)
        print(f"{'  by hand':<34}{base['bound']:>11.7f}{base['total']:>12.3f}{base['peak']:>57.0f}")
        if abs(base["bound"] - proven["bound"]) > 1e-4:
            raise SystemExit(f"{name}: our bound and the baseline's disagree.")
        with_proof, without = (base["total"] / row["total"] for row in (proven, unproven))
        print(f"  The bounds agree. We are {with_proof:.0f} times as fast with the proof, {without:.0f} without.")


def large(title, cases):
    heading(title)
    for n, degree in cases:
        row = measure(f"ring({n}), degree {degree}", ring, n, degree=degree, alpha=1)
        print(f"  The proof takes {row['proof'] / row['solving']:.2f} of the solver's time.")


def horizons(cases, repeats):
    heading("Over the horizon")
    for name, problem, short, long, options in cases:
        a, b = (
            measure(f"{name}, T = {t}", problem, *fixed, t, repeats=repeats, **options) for *fixed, t in (short, long)
        )
        print(f"  {b['total'] / a['total']:.1f} times the time, {b['peak'] / a['peak']:.1f} times the peak memory.")


def main(flags):
    varying = {"template": "time-varying"}
    if "--quick" in flags:
        against_baseline([(1, 4)], repeats=1)
        horizons([("time-varying", example_2, [2], [20], varying | {"degree": 4})], repeats=1)
        return
    against_baseline([(2, 6), (3, 4)], repeats=5)
    large("Large problems", [(3, 8), (4, 6), (6, 4)])
    cases = [
        ("time-varying, Example 2", example_2, [20], [200], varying | {"degree": 10}),
        ("time-varying, Example 1", example_1, [50], [500], varying | {"degree": 10}),
        ("time-varying, ring(2)", ring, [2, 10], [2, 100], varying | {"degree": 6}),
        ("dsbc, ring(2)", ring, [2, 10], [2, 10_000], {"degree": 6, "alpha": 1}),
        ("dsbc, Example 1", example_1, [10], [10_000], {"degree": 14, "alpha": 1}),
        ("rabc, Example 1", example_1_reach, [10], [10_000], {"degree": 14, "alpha": 1.001}),
    ]
    horizons(cases, repeats=3)
    if "--limits" in flags:
        large("The largest problems", LIMITS)


LIMITS = [(2, 32), (3, 14), (4, 10), (6, 6), (10, 4)]

if __name__ == "__main__":
    main(sys.argv[1:])
