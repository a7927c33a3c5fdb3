"""The power b**e in format version 2, which early releases wrote as exp(e·log b), also where b may be 0."""

from __future__ import annotations

from typing import Any

from ..saved.fields import distinct


def with_powers_of_zero(specification: dict[str, Any]) -> dict[str, Any]:
    """A valid specification, in which each exp(e·log b) is now 0 if b = 0 < e, and 1 if b = 0 = e."""
    terms = specification.get("terms", [])
    bases = {term["name"]: term["log"] for term in terms if "log" in term}
    changed = []
    for term in terms:
        argument = term.get("exp", [])
        logs = [z for z in bases if argument and all(powers.get(z) == 1 for _, powers in argument)]
        if len(logs) != 1:
            changed.append(term)
            continue
        base, exponent = bases[logs[0]], [[c, _without(powers, logs[0])] for c, powers in argument]
        name = distinct([*(other["name"] for other in (*terms, *changed)), f"{term['name']} for a positive base"])[-1]
        at_zero = [
            [{"all": [{"== 0": base}, {relation: exponent}]}, value]
            for relation, value in (("> 0", []), ("== 0", [["1", {}]]))
        ]
        choice = [*at_zero, [{"all": []}, [["1", {name: 1}]]]]
        changed += [{"name": name, "exp": argument}, {"name": term["name"], "choice": choice}]
    return specification | {"terms": changed} if terms else specification


def _without(powers: dict[str, int], name: str) -> dict[str, int]:
    return {other: power for other, power in powers.items() if other != name}
