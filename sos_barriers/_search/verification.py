"""What `verify` returns."""

from __future__ import annotations

import html
from dataclasses import dataclass

import sympy as sp

from .._estimates.simulation import Simulation
from .._kernel.exact.numbers import show_bound, to_text
from .._model.specs import describe_event, exact_model
from .._results.certificate import Certificate
from .portfolio import Verdict

_STATES_SHOWN = 8


@dataclass(frozen=True, repr=False)
class Verification:
    """Two proven bounds that bracket the probability from the worst initial state.

    `lower_certificate` covers every initial state. `upper_certificate` is for the one state `start`, which its
    specification has exactly, or for all of them if `start` is None. `simulation` is an estimate from there,
    or None if there could be none.
    """

    threshold: float | None
    verdict: Verdict
    lower_certificate: Certificate
    upper_certificate: Certificate
    start: dict[sp.Symbol, float] | None
    simulation: Simulation | None
    advice: str

    @property
    def lower(self) -> float:
        """From every initial state, the probability is at least this."""
        return self.lower_certificate.bound

    @property
    def upper(self) -> float:
        """From some initial state, the probability is at most this."""
        return self.upper_certificate.bound

    def __bool__(self) -> bool:
        """Whether the verdict is "holds", so that `assert verify(spec, 0.99)` means what it says."""
        return self.verdict == "holds"

    def _claims(self) -> list[str]:
        spec = self.lower_certificate.spec
        event, lower, upper = describe_event(spec), show_bound(self.lower, "lower"), show_bound(self.upper, "upper")
        if (self.lower, self.upper) == (0, 1):
            return [f"Nothing was shown about the probability of {event}: it may be anything from 0 to 1."]
        states = "initial state" if spec.initial is not None else "state from which a run goes on"
        lines = [f"Proven: the probability of {event} is at least {lower} from every {states}."]
        if self.upper < 1 and self.start:
            lines.append(f"Proven: it is at most {upper} from {self._start_in_words()}.")
        elif self.upper < 1:
            lines.append(f"Proven: it is at most {upper} from each of them.")
            lines.append("Assumes: The initial set is not empty. No rational state of it was found.")
        return lines

    def _start_in_words(self) -> str:
        (piece,) = exact_model(self.upper_certificate.spec).initial_pieces
        values = [f"{x} = {to_text(side.lo)}" for x, side in zip(self.start or (), piece.box, strict=True)]
        return ", ".join(values if len(values) <= _STATES_SHOWN else [*values[:3], "...", values[-1]])

    def _sentences(self) -> list[str]:
        verdict = [] if self.threshold is None else [f"Verdict on the threshold {self.threshold}: {self.verdict}."]
        notes = dict.fromkeys(self.lower_certificate.assumptions + self.upper_certificate.assumptions)
        return [*verdict, *self._claims(), *filter(None, [self.advice]), *(f"Assumes: {note}" for note in notes)]

    def __repr__(self) -> str:
        return "\n".join(self._sentences())

    def _repr_html_(self) -> str:
        first, *rest = map(html.escape, self._sentences())
        return f"<p>{'<br>'.join([f'<strong>{first}</strong>', *rest])}</p>"
