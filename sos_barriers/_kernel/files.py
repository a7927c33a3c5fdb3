"""Certificate files: versioned JSON, written atomically and read with suspicion."""

from __future__ import annotations

import json
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

from flint import fmpq

from .._errors import ModelError, ProofError
from .._grid.saving import write_grid_proof
from .._model.specs import Specification, exact_model
from .._polynomial.saving import moments_needed, write_feedback, write_polynomial_proof
from .._saving.atomic import write_atomically
from .._saving.model import write_specification
from .exact.numbers import from_text
from .grid.plan import GridProof
from .grid.saved import read_grid_proof
from .polynomial.feedback import Feedback, read_feedback
from .polynomial.proof import Proof
from .polynomial.saved import KEYS, NEWER_KEYS, read_polynomial_proof
from .saved.fields import field, items, refuse_other_keys
from .saved.model import fits_version_1, is_of_the_paper, read_specification, states_errors

FORMAT = "sos_barriers certificate"
VERSION = 2

# A file may have one byte for this many units of `max_size`.
_SIZE_PER_BYTE = 4

Contents: TypeAlias = tuple[Specification, Proof | None, GridProof | None, Feedback | None, tuple[str, ...]]


def write_proof(
    proof: Proof | None,
    grid: GridProof | None,
    feedback: Feedback | None,
    assumptions: Sequence[str],
    path: str | os.PathLike[str],
) -> None:
    """The file has the lowest version that can hold it, so that as many releases as possible open it."""
    content = write_polynomial_proof(proof) if proof else {}
    if proof:
        model, side = proof.question.model, proof.question.side
        version = 1 if fits_version_1(model) and not proof.question.groups else proof.version
    if feedback:
        model, version, content = exact_model(feedback.spec), VERSION, {"law": write_feedback(feedback), **content}
    if grid:
        model, side, version, saved = grid.model, grid.plan.side, VERSION, write_grid_proof(grid)
        if proof:
            content["polynomial_bound"] = content["bound"]
        bounds = [part["bound"] for part in (content, saved) if part]
        content |= {"bound": (max if side == "lower" else min)(bounds, key=_read_bound), "grid": saved}
    data = {
        "format": FORMAT,
        "version": version,
        "bound": content["bound"],
        "side": side,
        "assumptions": list(assumptions),
        "specification": write_specification(model, moments_needed(proof) if proof else {}),
    }
    write_atomically(path, _indent(data | content, "") + "\n")


def _read_bound(text: str) -> fmpq:
    return from_text(text, "The bound")


def _indent(value: Any, margin: str) -> str:
    """JSON with one entry a line down to each witness, and short values kept on one line."""
    flat = json.dumps(value)
    if len(margin + flat) <= 100 or not isinstance(value, dict | list) or "condition" in value or "knots" in value:
        return flat
    inner = margin + "  "
    if isinstance(value, list):
        return "[\n" + ",\n".join(inner + _indent(item, inner) for item in value) + f"\n{margin}]"
    lines = (f"{inner}{json.dumps(key)}: {_indent(item, inner)}" for key, item in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{margin}}}"


def read_proof(path: str | os.PathLike[str], max_size: float) -> Contents:
    """The specification, the unchecked proofs and the stated assumptions."""
    size = Path(path).stat().st_size
    if size > max_size / _SIZE_PER_BYTE:
        raise ProofError(
            f"{path} is too large: {size:,} bytes, where the limit is {max_size / _SIZE_PER_BYTE:,.0f}. "
            "If it is a certificate that you trust, raise max_size."
        )
    try:
        data = _parse(path)
        if not isinstance(data, dict) or data.get("format") != FORMAT:
            raise ProofError(f'{path} is not a certificate: it lacks "format": "{FORMAT}".')
        version = data.get("version")
        if type(version) is int and version > VERSION:
            raise ProofError(
                f"{path} has format version {version!r:.60}, which is newer than this release's {VERSION}. "
                "Upgrade sos_barriers."
            )
        if type(version) is not int or version < 1:
            raise ModelError(f"Its version is {version!r:.60}.")
        return _decode(data, version, max_size)
    except RecursionError as error:
        raise ProofError(f"{path} is damaged: it is nested too deeply.") from error
    except ValueError as error:  # A `ModelError`, or Python's refusal of a number with thousands of digits.
        if str(error).startswith("Unknown template"):
            raise ProofError(f"{path}: {error} Register a template of your own before you load.") from error
        raise ProofError(f"{path} is damaged, or not a valid certificate. {error}") from error


def _decode(data: dict[str, Any], version: int, max_size: float) -> Contents:
    polynomial = f"{KEYS} {NEWER_KEYS * (version > 1)}"
    has_grid, has_both = "grid" in data and version > 1, "polynomial_bound" in data
    alone = polynomial + " law" * (version > 1)
    keys = alone if not has_grid else f"{polynomial} polynomial_bound grid" if has_both else "bound grid"
    refuse_other_keys(data, f"format version side assumptions specification {keys}")
    spec = read_specification(field(data, "specification", dict), items(data, "assumptions", str))
    model, side, notes = exact_model(spec), field(data, "side", str), tuple(items(data, "assumptions", str))
    laws = (entry["law"] for entry in data["specification"]["noise"])
    if version == 1 and (not is_of_the_paper(model) or any(map(states_errors, laws))):
        raise ModelError("Its specification holds something that format version 1 does not have.")
    if not has_grid:
        feedback = read_feedback(field(data, "law", list), spec, side) if "law" in data else None
        bounded = exact_model(feedback.closed) if feedback else model
        return spec, read_polynomial_proof(data, bounded, side, version), None, feedback, notes
    proof = (
        read_polynomial_proof(data | {"bound": data["polynomial_bound"]}, model, side, version) if has_both else None
    )
    grid = read_grid_proof(field(data, "grid", dict), model, side, max_size)
    bounds = [_read_bound(data["grid"]["bound"]), *([proof.bound] if proof else [])]
    if _read_bound(field(data, "bound", str)) != (max if side == "lower" else min)(bounds):
        raise ModelError("Its bound is not the best of those that its proofs claim.")
    return spec, proof, grid, None, notes


def _parse(path: str | os.PathLike[str]) -> Any:
    try:
        # Given bytes, json detects UTF-8, UTF-16 and a byte-order mark by itself.
        return json.loads(Path(path).read_bytes(), object_pairs_hook=_without_repeats)
    except UnicodeDecodeError as error:
        raise ProofError(f"{path} is damaged, or is not text in UTF-8 or UTF-16 ({error}).") from error
    except json.JSONDecodeError as error:
        raise ProofError(f"{path} is damaged or truncated: it is not valid JSON ({error}).") from error


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A repeated key could show a reader one value and the checker another."""
    data = dict(pairs)
    if len(data) != len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise ModelError(f"An object has the key {key!r:.60} twice.")
    return data
