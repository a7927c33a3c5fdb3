"""The certificates that bound the Bellman recursion: DSBC and RABC, and one polynomial a step.

Inequalities are written for a bound on the event from above. `dominates` reverses them for one from below.
"""

from flint import fmpq

from ...._errors import AlphaOutOfRange, ModelError
from ...exact.numbers import to_text
from .draft import Draft
from .forms import Form
from .registry import register, register_for_ever
from .splines import spline_in_steps

_MAX_BITS = 2**23


def power(alpha: fmpq, exponent: int) -> fmpq:
    if alpha != 1 and alpha.height_bits() * abs(exponent) > _MAX_BITS:
        raise ModelError(
            "alpha to the power of the horizon is too long to compute exactly. "
            "Use alpha=1, or an alpha with fewer digits."
        )
    return alpha**exponent if alpha != 1 else alpha


def weights(alpha: fmpq, horizon: int) -> tuple[fmpq, fmpq]:
    """A = α^-T and B = 1 + α^-1 + … + α^-(T-1)."""
    a = power(alpha, -horizon)
    return a, fmpq(horizon) if alpha == 1 else (1 - a) / (1 - 1 / alpha)


@register("dsbc", kinds=["safety", "temporal"])
@register("rabc", kinds=["reach-avoid", "temporal"])
def one_polynomial(t: Draft, *, alpha: fmpq) -> Form:
    """Theorems 2 and 3 of Chen, Li and Yin, and their Remark 2. The bound is A·v + B·β.

    On a stop set of value c the theorems ask for v ≥ c and A·v + B·β ≥ c. Both bound v by a number, so one
    polynomial condition, v ≥ level, and two scalar ones say the same at half the cost.
    """
    a, b = weights(alpha, t.horizon)
    # v is about 1/A. From above, a v that large could not be proven, and β ≥ 0 would be lost in rounding.
    scale = max(min(1 / a, 2**14) if t.above else 1 / a, 1)
    v, beta = t.polynomial("v", scale=scale), t.scalar("beta")
    for ending in t.endings:  # In the paper there is one, of value 0.
        t.require(t.dominates(v, ending.value), on=ending.region, name="sign of v on the running set")
    t.require(t.dominates(v / alpha + beta, t.expect(v)), on=t.running, name="expected change of v")
    for stop in t.stops:
        level = t.scalar(f"level {stop.name}", scale=scale)
        t.require(t.dominates(v, level), on=stop.region, name=f"v {stop.name}")
        t.require(t.dominates(level, stop.value), name=f"last step {stop.name}")
        t.require(t.dominates(a * level + b * beta, stop.value), name=f"first step {stop.name}")
    t.from_time = lambda k: weights(alpha, t.horizon - k)[0] * v + weights(alpha, t.horizon - k)[1] * beta
    return a * v + b * beta


@register("time-varying", kinds=["safety", "reach-avoid", "temporal"])
def time_varying(t: Draft, *, knots: fmpq | None = None) -> Form:
    """v_k ≥ c on a stop set, v_k ≥ E v_(k+1)(f) on the running set, and there v_T ≥ the final value. The bound is v_0.

    No run arrives at time 0, so v_0 is compared with c only where the initial set meets the stop set. Asking
    for more would lose tightness, and send v_0's coefficients to infinity if the initial set is a point.
    """
    if knots is not None:
        return _spline(t, knots)
    vs = [t.polynomial(f"v_{k}") for k in range(t.horizon + 1)]
    for k, v in enumerate(vs):
        for stop in t.stops:
            region = t.at(k, stop.region) if k else stop.initial
            t.require(t.dominates(v, stop.value), on=region, name=f"v_{k} {stop.name}")
        parts = [(t.running, t.expect(vs[k + 1]))] if k < t.horizon else [(e.region, e.value) for e in t.endings]
        for region, later in parts:
            t.require(t.dominates(v, later), on=t.at(k, region), name=f"v_{k} on the running set")
    t.from_time = vs.__getitem__
    return vs[0]


def _spline(t: Draft, knots: fmpq) -> Form:
    """The same theorem for a W_k that is a spline in k, so that its cost does not grow with the horizon.

    On a stretch of n steps, W_k and W_(k+1) have the coefficients cᵢ − behind(i) and cᵢ + ahead(i) in the Bernstein
    basis for k = 0, …, n − 1. For a single step that basis has one member.
    """
    spline = spline_in_steps(t, knots)
    for k, v in enumerate(spline.coefficients):
        for stop in t.stops:
            t.require(t.dominates(v, stop.value), on=stop.region, name=f"v_{k} {stop.name}")
    for number, stretch in enumerate(spline.stretches, 1):
        for i, v in enumerate(stretch.coefficients[: int(stretch.length)]):
            now, later = v - stretch.behind(i), t.expect(v + stretch.ahead(i))
            t.require(t.dominates(now, later), on=t.running, name=f"expected change {i} in stretch {number}")
    for ending in t.endings:
        t.require(t.dominates(spline.coefficients[-1], ending.value), on=ending.region, name="v at the horizon")
    t.from_time = spline.at_step
    return spline.coefficients[0]


@register_for_ever("dsbc", "rabc", "time-varying")
def supermartingale(t: Draft, *, alpha: fmpq = 1, knots: fmpq | None = None) -> Form:
    """v ≥ 0 and E v(f) ≤ v on the running set, and v ≥ c on a stop set. So v bounds the event within any horizon."""
    if alpha != 1:
        raise AlphaOutOfRange(
            f"For ever, the template needs alpha = 1 on this side, not {to_text(alpha)}. Leave it out."
        )
    v = t.polynomial("v")
    t.require(v >= 0, on=t.running, name="sign of v on the running set")
    t.require(t.expect(v) <= v, on=t.running, name="expected change of v")
    for stop in t.stops:
        t.require(v >= stop.value, on=stop.region, name=f"v {stop.name}")
    t.from_time = lambda k: v
    return v
