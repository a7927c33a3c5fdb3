"""Proves rings of many states safe with `groups`, and shows how the cost grows. Each ring has a process of its own.

python examples/many_states.py            # about five minutes
python examples/many_states.py --quick    # small sizes, to see that it runs
"""

import sys
import tempfile
import time
from pathlib import Path

from benchmark import alone, megabytes
from problems import calm_ring, gaussian_ring, ring, uneven_ring, unstable_ring

import sos_barriers as sb


def measure(problem, count, groups, degree):
    """The time is that of writing the model down and proving it, and the memory leaves out the imports."""
    before, started = megabytes(), time.perf_counter()
    certificate = sb.certify(problem(count), "time-varying", degree=degree, groups=groups)
    costs = [time.perf_counter() - started, megabytes() - before]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "ring.json"
        certificate.save(path)
        assert sb.load(path).proven
        return certificate.bound, [*costs, path.stat().st_size / 1e6]


def show(problem, counts, groups, degree=8):
    earlier = None
    for count in counts:
        bound, costs = alone(measure, problem, count, groups, degree)
        growth = ", ".join(f"{new / max(old, 1e-3):.1f}" for new, old in zip(costs, earlier or (), strict=False))
        cells = [problem.__name__, count, groups, f"{bound:.4f}", f"{(1 - bound) / count:.2e}"]
        print(*cells, *(f"{cost:.1f}" for cost in costs), growth, sep=" | ", flush=True)
        earlier = costs


if __name__ == "__main__":
    print("Ring | States | groups | Proven | Risk a state | Seconds | Memory, MB | File, MB | Each over the row above")
    if "--quick" in sys.argv:
        show(calm_ring, [3, 6], groups=1, degree=4)
    else:
        show(calm_ring, [10, 100, 1000], groups=2)
        show(uneven_ring, [10, 100], groups=1)
        for problem in ring, gaussian_ring, unstable_ring:
            for groups in 1, 2:
                show(problem, [20], groups)
