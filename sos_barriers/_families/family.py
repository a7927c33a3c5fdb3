"""What a family of barriers gives besides its checker, which is a `CheckedProof` in the kernel."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, TypeVar

from .._kernel.checked import CheckedProof
from .._kernel.model.model import Model
from .._model.specs import Specification
from .._saving.files import SavedProof
from .controller import Controller
from .strategy import Offer, Query
from .variants import Choices, Variant

Checked = TypeVar("Checked", bound=CheckedProof)

FAMILIES: dict[str, Family[Any]] = {}


class Family(ABC, Generic[Checked]):
    """Defining a subclass registers it under its `name`, which is the `family` of its checked proofs.

    None of it is trusted: whatever these methods do, a bound comes from the kernel.
    """

    name: ClassVar[str]
    # The search asks the families in the order of this number, so the one that answers soonest has the least.
    rank: ClassVar[int]
    # Whether the search finds a barrier of this family even if another gives the bound. Users read `v` either way.
    always_sought: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        FAMILIES[cls.name] = cls()

    @abstractmethod
    def describe(self, proof: Checked) -> str:
        """The method in a few words, such as "a grid of 100 cells"."""

    @abstractmethod
    def why_trivial(self, proof: Checked) -> str:
        """The likely reason for a lower bound of 0 or an upper bound of 1, and what to try."""

    @abstractmethod
    def write(self, proof: Checked) -> SavedProof:
        """The proof's entry in a file, which the family's reader in the kernel takes."""

    @abstractmethod
    def variants(self, spec: Specification, choices: Choices) -> list[Variant]:
        """The calls that `sweep` makes for one specification. `one_call_a_side` serves most families."""

    @abstractmethod
    def offer(self, query: Query) -> Offer:
        """Its strategies for one side in `verify` or `synthesize`, or the reason why it has none.

        Raising a `ModelError` is short for an offer that `refuses`. Slow work belongs in the strategies' steps.
        """

    def fallback(self, model: Model, side: str) -> Checked | None:
        """The trivial bound, at no cost, for a search that has found nothing. One family must have it."""
        return None

    def has_barrier(self, proof: Checked) -> bool:
        """False if the bound follows from the sets alone. Such a proof is dropped once there is a better one."""
        return True

    def controller(self, proof: Checked) -> Controller | None:
        """The controller that a lower bound is for, if the system has inputs."""
        return None

    def details(self, proof: Checked, spec: Specification) -> object:
        """An object with those attributes of `Certificate` that the family has values for, such as `degree`."""
        return None


def with_advice_on_starts(proof: CheckedProof, remedy: str) -> str:
    """A reason for a trivial bound. If the bound is for the worst of several starts, one of them may be the cause."""
    if proof.model.start or proof.model.only_start:
        return remedy
    return f"It holds from every initial state, so one such state may settle it: see bound_at. {remedy}"
