"""The migration of format versions 1 and 2, which put the fields of their proofs at the top of the file."""

from __future__ import annotations

from typing import Any

from ..._errors import ModelError
from ..saved.fields import field, refuse_other_keys

_SHARED = "format version bound side assumptions specification"
_POLYNOMIAL = "template options degree domain scalars polynomials witnesses"
_SINCE_VERSION_2 = "adversary steps groups"


def migrated(data: dict[str, Any], version: int) -> dict[str, Any]:
    """The same content with a list of `proofs`, as in version 3."""
    has_grid = "grid" in data and version > 1
    has_polynomial = not has_grid or "polynomial_bound" in data
    own = f"{_POLYNOMIAL} {_SINCE_VERSION_2 * (version > 1)} {'law' * (version > 1 and not has_grid)}" * has_polynomial
    refuse_other_keys(data, f"{_SHARED} {own} {'grid polynomial_bound' * has_grid}")
    for key in sorted({"assumptions", "floats"} & set(field(data, "specification", dict))):
        raise ModelError(f"The field {key!r} is not part of the format.")
    proofs = []
    if has_polynomial:
        bound = field(data, "polynomial_bound" if has_grid else "bound", str)
        proofs.append(
            {"family": "polynomial", "bound": bound, **{key: data[key] for key in own.split() if key in data}}
        )
    if has_grid:
        if "family" in field(data, "grid", dict):
            raise ModelError("The field 'family' is not part of the format.")
        proofs.append({"family": "grid", **data["grid"]})
    return {key: data[key] for key in _SHARED.split() if key in data} | {"proofs": proofs}
