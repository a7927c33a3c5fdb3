"""The layouts of format versions 1 and 2. A file that fits one gets it, so that earlier releases open it too."""

from __future__ import annotations

from typing import Any

from .._kernel.distributions.moments import KnownMoments
from .._kernel.exact.sets import atoms_of
from .._kernel.legacy.version_1 import is_plain
from .._kernel.model.formulas import sets_of
from .._kernel.model.model import Model


def fits_version_1(model: Model) -> bool:
    """Whether the first format can say all that the model holds."""
    atoms = [atom for tree in (model.initial, *sets_of(model.formula)) for atom in atoms_of(tree)]
    laws = [source.distribution for source in model.dynamics.sources]
    exact = all(law.exact and not (isinstance(law, KnownMoments) and law.stated) for law in laws)
    return exact and all(atom.error is None for atom in atoms) and is_plain(model)


def in_old_layout(data: dict[str, Any]) -> dict[str, Any]:
    """A file's content with the fields of its proofs at the top. The kernel's `migrated` undoes it."""
    entries = {entry["family"]: {key: entry[key] for key in entry if key != "family"} for entry in data["proofs"]}
    polynomial, grid = entries.get("polynomial", {}), entries.get("grid")
    beside = {"polynomial_bound": polynomial["bound"]} if polynomial and grid else {}
    shared = {key: value for key, value in data.items() if key != "proofs"}
    shared["specification"] = {
        key: value for key, value in data["specification"].items() if key not in ("assumptions", "floats")
    }
    return shared | polynomial | {"bound": data["bound"]} | beside | ({"grid": grid} if grid else {})
