"""The earlier certificates that Chen, Li and Yin compare theirs with."""

from flint import fmpq

from ...._errors import AlphaOutOfRange
from ...exact.numbers import to_text
from .draft import Draft
from .dynamic_programming import power, weights
from .forms import Form
from .registry import register


def _martingale(t: Draft, alpha: fmpq, beta: Form) -> Form:
    """v ≥ 0 on the safe set and v ≥ 1 outside, E v(f) ≤ v/α + β, and γ ≥ 0. The bound is A·v + B·β."""
    a, b = weights(alpha, t.horizon)
    v = t.polynomial("v")
    t.require(v >= 0, on=t.running, name="sign of v on the running set")
    t.require(t.expect(v) <= v / alpha + beta, on=t.running, name="expected change of v")
    for stop in t.stops:
        t.require(v >= 1, on=stop.region, name=f"v {stop.name}")
    t.require(alpha * beta - alpha + 1 >= 0, name="gamma >= 0")
    return a * v + b * beta


@register("msbc", kinds=["safety"], sides=["lower"])
def msbc(t: Draft, *, alpha: fmpq) -> Form:
    """The martingale certificate, Lemma 3 of the paper. With α ≥ 1, γ ≥ 0 implies its β ≥ 0.

    Its β < 1 is left out: the proof (Theorem 1) does not use it, and from β = 1 on the bound is trivial.
    """
    if alpha < 1:
        raise AlphaOutOfRange(f"msbc needs alpha >= 1, not {to_text(alpha)}. Use ssbc or dsbc for a smaller one.")
    return _martingale(t, alpha, t.scalar("beta"))


@register("ssbc", kinds=["safety"], sides=["lower"])
def ssbc(t: Draft, *, alpha: fmpq) -> Form:
    """The switched-system certificate, Remark 1 of the paper."""
    if alpha > 1:
        raise AlphaOutOfRange(f"ssbc needs alpha <= 1, not {to_text(alpha)}. Use msbc or dsbc for a larger one.")
    return _martingale(t, alpha, t.scalar("beta"))


@register("switched-rabc", kinds=["reach-avoid"], sides=["lower"])
def switched_rabc(t: Draft, *, alpha: fmpq, beta: fmpq = 0) -> Form:
    """The stopped process obeys E v⁺ ≥ α·v + β − (α + β − 1)·1_G, which is unrolled T + 1 steps."""
    if alpha <= 1 or beta <= 1 - alpha:
        raise AlphaOutOfRange(
            f"switched-rabc needs alpha > 1 and beta > 1 - alpha, not alpha = {to_text(alpha)} and "
            f"beta = {to_text(beta)}. Use rabc, which takes any alpha."
        )
    v, peak, k = t.polynomial("v"), t.scalar("M"), power(alpha, t.horizon + 1)
    t.require(t.expect(v) >= alpha * v + beta, on=t.running, name="expected change of v")
    for stop in t.stops:
        t.require(v <= 1 if stop.value else (alpha - 1) * v <= -beta, on=stop.region, name=f"v {stop.name}")
    t.require(v <= peak, on=t.domain, name="v on the domain")
    return ((k * v - peak) * (alpha - 1) + beta * (k - 1)) / ((alpha + beta - 1) * (k - 1))
