"""A template of your own: a polynomial that changes linearly in time, v_k = p + (T - k)·q.

It lies between one polynomial and one a step. Like them it gets both sides, the proof, files and sweeps.
"""

from problems import example_2

import sos_barriers as sb


@sb.register_template("linear-in-time")
def linear_in_time(t):
    """Each condition is linear in k, so it holds at every step if it holds at the first and the last."""
    p, q = t.polynomial("p"), t.polynomial("q")
    t.require(t.dominates(p, 0), on=t.running, name="last step")
    for left in (0, t.horizon - 1):
        now, later = p + (left + 1) * q, p + left * q
        t.require(t.dominates(now, t.expect(later)), on=t.running, name=f"change with {left} steps left")
    for stop in t.stops:
        for left in (0, t.horizon):
            t.require(t.dominates(p + left * q, stop.value), on=stop.region, name=f"{stop.name}, {left} steps left")
    return p + t.horizon * q


if __name__ == "__main__":
    print(sb.sweep(example_2(), template=["dsbc", "linear-in-time", "time-varying"], degree=8, alpha=1))
