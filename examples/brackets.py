"""`verify` on the paper's examples, with no tuning. Each takes up to its default minute, or with --quick a second."""

import sys
import time

from problems import example_1, example_1_reach, example_2

import sos_barriers as sb

options = {"time_limit": 1} if "--quick" in sys.argv else {}
for name, spec in {
    "Example 1": example_1(),
    "Example 1, reach-avoid": example_1_reach(),
    "Example 2": example_2(),
}.items():
    started = time.perf_counter()
    result = sb.verify(spec, **options)
    print(f"{name}, after {time.perf_counter() - started:.0f} seconds\n{result}")
    print(sb.dynamic_programming(spec), end="\n\n")
