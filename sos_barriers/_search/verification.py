"""What `verify` returns."""

from __future__ import annotations

import html
from dataclasses import dataclass

import sympy as sp

from .._estimates.simulation import Simulation
from .._model.specs import describe_event, unguarded_model
from .._results.certificate import Certificate
from .._results.sentences import bound_in_words, claim, disturbance_in_words, starts_in_words
from .portfolio import Verdict


@dataclass(frozen=True, repr=False)
class Verification:
    """Two proven bounds that bracket the probability from the worst initial state.

    `lower_certificate` covers every initial state. `upper_certificate` is for the one state `start`, which its
    specification has exactly, or for all of them if `start` is None. With a random start both bound the average
    over it, and `start` has only the parameters, if there are any. `simulation` is an estimate from there,
    or None if there could be none. `interrupted` says whether Ctrl-C ended the search.
    """

    threshold: float | None
    verdict: Verdict
    lower_certificate: Certificate
    upper_certificate: Certificate
    start: dict[sp.Symbol, float] | None
    simulation: Simulation | None
    advice: str
    interrupted: bool = False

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
        spec, model = self.lower_certificate.spec, self.upper_certificate._checked.model
        event, bad = describe_event(spec), disturbance_in_words(model, "upper")
        if (self.lower, self.upper) == (0, 1):
            worst = f"the worst {'initial ' * unguarded_model(spec).has_initial}state"
            start = f"{'the random start' if model.start else worst}{bad}"
            return [f"Nothing was shown about the probability of {event} from {start}: it may be anything from 0 to 1."]
        lines = [f"Proven: {claim(spec, self.lower_certificate._checked, controller='this')}."]
        if self.upper < 1:
            lines.append(f"Proven: {self._upper_in_words()} from {starts_in_words(model)}{bad}.")
        return lines

    def _upper_in_words(self) -> str:
        return f"it is {bound_in_words(self.upper, 'upper')}"

    def _sentences(self) -> list[str]:
        verdict = [] if self.threshold is None else [f"Verdict on the threshold {self.threshold}: {self.verdict}."]
        notes = dict.fromkeys(self.lower_certificate.assumptions + self.upper_certificate.assumptions)
        return [*verdict, *self._claims(), *filter(None, [self.advice]), *(f"Assumes: {note}" for note in notes)]

    def __repr__(self) -> str:
        return "\n".join(self._sentences())

    def _repr_html_(self) -> str:
        first, *rest = map(html.escape, self._sentences())
        return f"<p>{'<br>'.join([f'<strong>{first}</strong>', *rest])}</p>"
