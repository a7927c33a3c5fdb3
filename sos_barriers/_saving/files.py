"""Writing a certificate file. docs/files.md describes the format."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from .._kernel.checked import CheckedBound, tightest
from .._kernel.exact.numbers import from_text, to_text
from .._kernel.files import FORMAT, VERSION
from .atomic import write_atomically
from .legacy import in_old_layout
from .model import write_specification


@dataclass(frozen=True)
class SavedProof:
    """A proof's fields, among them its "bound", and the lowest format version that can hold it.

    `orders` has the highest moment that the check needs of each noise. Some distributions are saved as those alone.
    """

    fields: dict[str, Any]
    version: int = VERSION
    orders: Mapping[Any, int] = field(default_factory=dict)


def write_file(checked: CheckedBound, proofs: Sequence[SavedProof], path: str | os.PathLike[str]) -> None:
    """Writes a bound, given the entry of each of its proofs."""
    orders = {w: max(proof.orders.get(w, 0) for proof in proofs) for proof in proofs for w in proof.orders}
    is_new = checked.model.confined or checked.model.start
    data = {
        "format": FORMAT,
        "version": (version := VERSION if is_new else max(proof.version for proof in proofs)),
        "bound": to_text(tightest(checked.side, (from_text(proof.fields["bound"], "A bound") for proof in proofs))),
        "side": checked.side,
        "assumptions": list(checked.assumptions),
        "specification": write_specification(checked.model, orders),
        "proofs": [{"family": one.family, **proof.fields} for one, proof in zip(checked.proofs, proofs, strict=True)],
    }
    write_atomically(path, _indent(data if version == VERSION else in_old_layout(data), "") + "\n")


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
