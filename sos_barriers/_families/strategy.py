"""How a family of barriers takes part in `verify` and `synthesize`: it answers a `Query` with an `Offer` of strategies.

Every call here runs under the search's deadline, so any long loop must call `heed`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal

from flint import fmpq

from .._kernel.checked import CheckedProof
from .._kernel.exact.floats import Floats
from .._kernel.model.model import Model
from .._model.specs import Specification, exact_model


@dataclass(frozen=True)
class Query:
    """One side of a bracket, as the search asks for it.

    For the upper side, `spec` usually has one bad start as its initial set. If the system has inputs, a lower bound
    must come with its controller, and an upper bound must hold for every controller.
    """

    spec: Specification
    side: str
    threshold: fmpq | None
    time_limit: float
    # How good a proof of this side is. More is better.
    merit: Callable[[CheckedProof], float]
    # The user's options of these names.
    grid: bool = True
    degree: int | None = None
    # Whether the user gave no initial set, and so wants the bounds from all states.
    maps: bool = False
    # Whether another family has strategies that want the time too.
    contested: bool = False

    @property
    def model(self) -> Model:
        return exact_model(self.spec)

    @property
    def polynomials_only(self) -> bool:
        """Whether the user's options rule out every other family on this side."""
        return not self.grid or (self.degree is not None and self.side == "lower")


class Strategy(ABC):
    """A way to ever better bounds on one side, in steps that take ever longer. `str` names the next step."""

    # What its steps increase, such as "degree", for the advice.
    refines: ClassVar[str] = ""

    side: str
    # Its best proof so far, of the query's very model. It must be right after an interrupt too.
    best: CheckedProof | None = None
    # Whether it has no step left, however much time there is.
    finished: bool = False
    # Its claim on the time, other things being equal.
    share: float = 1.0
    # While this is true, its next step is cheap, and is taken before the next family is asked.
    urgent: bool = False
    # A "shared" strategy takes turns with the others. A "solo" one runs to its end with no other in between, and a
    # "reserve" one does that only if the others have shown nothing.
    turn: Literal["shared", "solo", "reserve"] = "shared"

    @abstractmethod
    def plan(self, due: float, left: float) -> float | None:
        """Chooses a step and guesses its seconds, or gives None. Of the seconds `left`, those `due` are its share."""

    @abstractmethod
    def step(self, deadline: float) -> None:
        """Takes that step, and moves on whether or not it works. A `BarrierError` is noted for the advice.

        It should end by the deadline, a reading of `time.monotonic`. Soon after that, `heed` aborts it.
        """

    @property
    def wants_time(self) -> bool:
        """Whether a longer time limit would give it more to do."""
        return not self.finished


@dataclass(frozen=True, eq=False)
class Offer:
    """What a family has for a query. The advice may quote each of its texts, which are whole sentences."""

    strategies: tuple[Strategy, ...] = ()
    # Bounds that needed no search.
    proofs: tuple[CheckedProof, ...] = ()
    # Why there are no strategies.
    reason: str = ""
    # Whether that reason is the model's form, and not its size. If every family refuses, the call is an error.
    refuses: bool = False
    # What would let the family do better.
    remedy: str = ""
    # What keeps the bound trivial, however long the search.
    obstacle: str = ""
    # A strategy whose lower bound shows which initial states are worst. It need not be one of `strategies`.
    guide: Strategy | None = None
    # States that are spread evenly over those from which a run goes on. A map is judged by its mean over them.
    spread: Floats | None = None
