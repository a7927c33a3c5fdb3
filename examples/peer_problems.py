"""Seven problems from PRoTECT and StochasticBarrier.jl: our proven risk beside the published and simulated ones.

It uses the time-varying template, and takes under a minute. With --quick it uses low degrees, whose bounds are weak.
"""

import itertools
import sys
import time

import sympy as sp
from problems import contraction, noisy_tanks, protect_tanks, rooms, thermostat, van_der_pol

import sos_barriers as sb

# The problem, our degree, and the risks that PRoTECT publishes, by degree.
CASES = {
    "thermostat": (thermostat(), 10, {4: 7.8e-6, 6: 5e-8}),
    "tanks": (protect_tanks(), 6, {4: 1.2e-7}),
    "Van der Pol": (van_der_pol(), 8, {6: 0.1149}),
    "rooms": (rooms(), 6, {4: 2.8e-9}),
    "0.95 x": (contraction(0.95, -1, 2), 8, {}),
    "0.5 x": (contraction(0.5, -1, 0.5), 8, {}),
    "noisy tanks": (noisy_tanks(), 8, {}),
}


def proven_risk(spec, degree):
    """Risk is leaving the safe set, or, in PRoTECT's problems, reaching the unsafe set that is the target here."""
    if isinstance(spec, sb.Safety):
        return 1 - sb.certify(spec, "time-varying", degree=degree).bound
    return sb.certify(spec, "time-varying", degree=degree, side="upper").bound


def simulated_risk(spec, runs):
    """The highest estimate over the corners of the initial set, which is a cube in each of these problems."""
    corners = itertools.product(sorted(spec.initial.atoms(sp.Rational)), repeat=len(spec.system.states))
    estimates = [sb.simulate(spec, runs=runs, start=corner).probability for corner in corners]
    return 1 - min(estimates) if isinstance(spec, sb.Safety) else max(estimates)


def main(quick):
    runs = 1000 if quick else 1_000_000
    print(f"{'':<13}{'degree':>6}{'proven risk':>13}{'seconds':>9}{'published':>11}{'simulated':>11}")
    for name, (spec, degree, published) in CASES.items():
        simulated = simulated_risk(spec, runs)
        for d in [2] if quick else sorted({*published, degree}):
            started = time.perf_counter()
            risk = proven_risk(spec, d)
            seconds = time.perf_counter() - started
            theirs = f"{published[d]:.4g}" if d in published else "-"
            remark = "  The published figure is lower at this degree." if published.get(d, 1) < risk else ""
            print(f"{name:<13}{d:>6}{risk:>13.3g}{seconds:>9.1f}{theirs:>11}{simulated:>11.2g}{remark}")
    print(f"Simulation has {runs:,} runs from each corner. Published figures are a solver's, with no check after it.")


if __name__ == "__main__":
    main("--quick" in sys.argv)
