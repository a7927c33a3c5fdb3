"""The certificates for an SDE with the generator L. docs/continuous-proofs.md has the proofs.

Each gives a W(t, x) with ∂W/∂t + LW ≤ 0 and W ≥ 0 on the running set, W ≥ c where a run stops with c, and W ≥ the final
value at the horizon. For a formula, W also may not rise at a switch of location. Then W(0, x) bounds the event.

Inequalities are for a bound from above. `dominates` reverses them for one from below, and W ≥ 0 is then W ≤ 1.
"""

from flint import fmpq

from ...._errors import AlphaOutOfRange, ModelError
from ...exact.exponential import exponential
from ...exact.numbers import to_text
from .draft import Draft
from .forms import Form
from .registry import register, register_for_ever
from .splines import spline_in_time

_MAX_EXPONENT = 10_000


def decay_rate(alpha: fmpq) -> fmpq:
    """The rate a that α stands for. Like log α, it is about α − 1 near 1, and 1/α gives −a. But it is rational."""
    return alpha - 1 if alpha >= 1 else 1 - 1 / alpha


def weights(a: fmpq, horizon: fmpq) -> list[tuple[fmpq, fmpq]]:
    """Pairs between which A = exp(−a·T) and B = (1 − A)/a lie, the one with the largest A first."""
    if abs(a * horizon) > _MAX_EXPONENT:
        raise AlphaOutOfRange("alpha is too far from 1 for this horizon. Leave it out, or use alpha=1.")
    decay = exponential(-a * horizon)
    return [(end, (1 - end) / a) for end in (decay.hi, decay.lo)] if a else [(fmpq(1), horizon)]


@register("dsbc", kinds=["safety", "temporal"], continuous=True)
@register("rabc", kinds=["reach-avoid", "temporal"], continuous=True)
def one_polynomial(t: Draft, *, alpha: fmpq) -> Form:
    """Lv ≤ −a·v + β on the running set, and v ≥ c and A·v + B·β ≥ c on a stop set. The bound is A·v + B·β.

    A is irrational. So each condition is asked at both ends of its enclosure, and the bound is written as
    A·(v − floor) + (A·floor + B·β), where the first part has one sign and the scalar `rest` covers the second.
    """
    a, floor = decay_rate(alpha), 0 if t.above else 1
    ends = weights(a, t.horizon)
    largest = ends[0][0]
    scale = max(min(1 / largest, 2**14) if t.above else 1 / largest, 1)
    v, beta = t.polynomial("v", scale=scale), t.scalar("beta", scale=max(1 / t.horizon, abs(a)))
    for ending in t.endings:
        t.require(t.dominates(v, ending.value), on=ending.region, name="sign of v on the running set")
    t.require(t.dominates(beta - a * v, t.generator(v)), on=t.running, name="rate of change of v")
    t.require(t.dominates(v, t.switched(v)), on=t.switches, name="v at a switch")
    for stop in t.stops:
        level = t.scalar(f"level {stop.name}", scale=scale)
        t.require(t.dominates(v, level), on=stop.region, name=f"v {stop.name}")
        t.require(t.dominates(level, stop.value), name=f"at the horizon {stop.name}")
        for big_a, big_b in ends:
            t.require(t.dominates(big_a * level + big_b * beta, stop.value), name=f"at time 0 {stop.name}")
    if not a:
        return v + t.horizon * beta
    rest = t.scalar("rest")
    for big_a, big_b in ends:
        t.require(t.dominates(rest, big_a * floor + big_b * beta), name="the rest of the bound")
    return largest * (v - floor) + rest


@register("time-varying", kinds=["safety", "reach-avoid", "temporal"], continuous=True)
def time_varying(t: Draft, *, knots: fmpq = 8) -> Form:
    """W is a spline in time, and each condition is asked of each of its coefficients. The bound is v_0 = W(0, ·).

    On a bounded piece W is bounded, which serves as well as W ≥ 0 does.
    """
    spline = spline_in_time(t, knots)
    for k, v in enumerate(spline.coefficients):
        for stop in t.stops:
            t.require(t.dominates(v, stop.value), on=stop.region, name=f"v_{k} {stop.name}")
        t.require(t.dominates(v, t.switched(v)), on=t.switches, name=f"v_{k} at a switch")
        if k < len(spline.coefficients) - 1:
            t.require(t.dominates(v, 0 if t.above else 1), on=t.unbounded, name=f"v_{k} far away")
    for number, stretch in enumerate(spline.stretches, 1):
        for i, v in enumerate(stretch.coefficients):
            change = stretch.behind(i) + stretch.ahead(i) + t.generator(v)
            t.require(t.dominates(0, change), on=t.running, name=f"rate of change {i} in stretch {number}")
    for ending in t.endings:
        t.require(t.dominates(spline.coefficients[-1], ending.value), on=ending.region, name="v at the horizon")
    return spline.coefficients[0]


@register_for_ever("dsbc", "rabc", "time-varying", continuous=True)
def for_ever(t: Draft, *, alpha: fmpq = 1, knots: fmpq | None = None) -> Form:
    """Lv ≤ 0 on the running set, and v ≥ c on a stop set. The bound is v.

    From above, v ≥ 0 on the running set. From below, a run that never stops must earn nothing. So Lu ≥ v there for
    some u ≤ 0, and W = (1 − t/T)·v + u/T serves for each horizon T.
    """
    if alpha != 1:
        raise ModelError(f"For ever, the template needs alpha = 1, not {to_text(alpha)}. Leave it out.")
    v = t.polynomial("v")
    t.require(t.dominates(0, t.generator(v)), on=t.running, name="rate of change of v")
    t.require(t.dominates(v, t.switched(v)), on=t.switches, name="v at a switch")
    for stop in t.stops:
        t.require(t.dominates(v, stop.value), on=stop.region, name=f"v {stop.name}")
    if t.above:
        t.require(v >= 0, on=t.running, name="sign of v on the running set")
        return v
    u = t.polynomial("u")
    t.require(v <= 1, on=t.unbounded, name="v far away")
    t.require(t.generator(u) >= v, on=t.running, name="rate of change of u")
    t.require(u <= 0, on=t.running, name="sign of u on the running set")
    t.require(u <= t.switched(u), on=t.switches, name="u at a switch")
    for stop in t.stops:
        t.require(u <= 0, on=stop.region, name=f"u {stop.name}")
    return v
