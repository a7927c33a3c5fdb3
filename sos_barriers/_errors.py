"""The exceptions that the package raises."""

import difflib
from collections.abc import Iterable


class BarrierError(Exception):
    """The base of every error that this package raises on purpose."""


class ModelError(BarrierError, ValueError):
    """The model or an argument is wrong. The message names the cause and the remedy."""


class UndefinedStep(ModelError):
    """The dynamics have no value at a state where a run goes on."""


class AlphaOutOfRange(ModelError):
    """The template has no theorem for this α, though it may have for another."""


class NeedsDiscreteTime(ModelError):
    """A method that follows a system step by step was given an SDE."""


class UnknownTemplate(ModelError):
    """No template of this name is registered."""


class SolverError(BarrierError):
    """The program is infeasible or unbounded, or the solver failed. The message says which."""


class ProofError(BarrierError):
    """The exact check rejected a certificate, or a certificate file cannot be read."""


class UnprovenClaim(ProofError):
    """A grid's recursion ran, and gave a weaker bound than the one that is claimed."""


class TooCostly(ProofError):
    """Analysing the model of a certificate file takes more work than `max_size` allows."""


class MissingPackage(BarrierError, ImportError):
    """An optional package is not installed. The message says how to install it."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> ModelError:
    """The error for a misspelt name, with the nearest known one."""
    choices = sorted(known)
    near = difflib.get_close_matches(str(name).lower(), choices, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return ModelError(f"Unknown {kind} {name!r}.{hint} The choices are: {', '.join(choices) or 'none'}.")
