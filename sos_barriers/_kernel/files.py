"""From a certificate file to a checked bound. The file is versioned JSON, and is read with suspicion."""

from __future__ import annotations

import json
import os
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._errors import ModelError, ProofError, TooCostly, UnknownTemplate, UnprovenClaim
from .checked import SIDES, CheckedBound, tightest
from .deadline import metered
from .exact.numbers import from_text
from .families import READERS
from .legacy.layouts import migrated
from .legacy.notes import with_notes
from .legacy.powers import with_powers_of_zero
from .legacy.version_1 import refuse_newer_content
from .saved.fields import Heading, field, items, refuse_other_keys
from .saved.model import read_model

FORMAT = "sos_barriers certificate"
VERSION = 3

# A file may have one byte for this many units of `max_size`.
_SIZE_PER_BYTE = 4
# The work of analysing its model, in the units of `heed`: for any file, for each unit of `max_size`, and for each byte.
# A true proof has a witness for each piece and case, so its file grows with that work.
_LEAST_WORK, _WORK_PER_SIZE, _WORK_PER_BYTE = 3e6, 6e-3, 400


def check_file(path: str | os.PathLike[str], max_size: float) -> CheckedBound:
    """Raises a `ProofError` unless the file is whole, and each of its proofs holds."""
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
        with metered(_work_limit(path, _LEAST_WORK + _WORK_PER_SIZE * max_size + _WORK_PER_BYTE * size)):
            return _check(data, max_size) if version == VERSION else _check_early(migrated(data, version), max_size)
    except RecursionError as error:
        raise ProofError(f"{path} is damaged: it is nested too deeply.") from error
    except UnknownTemplate as error:
        raise ProofError(f"{path}: {error} Register a template of your own before you load.") from error
    except ValueError as error:  # A `ModelError`, or Python's refusal of a number with thousands of digits.
        raise ProofError(f"{path} is damaged, or not a valid certificate. {error}") from error


def _work_limit(path: str | os.PathLike[str], left: float) -> Callable[[float], None]:
    """A meter for the pieces, cases, groups and automaton of a model. Each family prices its own check in advance."""

    def meter(work: float) -> None:
        nonlocal left
        if (left := left - work) < 0:
            raise TooCostly(
                f"{path} is too costly to check: its sets, terms, groups or formula take more work to analyse than "
                "max_size allows. If it is a certificate that you trust, raise max_size."
            )

    return meter


def _check_early(data: dict[str, Any], max_size: float) -> CheckedBound:
    """If a grid fails with its powers as they are written, they are read as they were meant at the base 0."""
    try:
        return _check(data, max_size)
    except UnprovenClaim:
        if (meant := with_powers_of_zero(data["specification"])) != data["specification"]:
            with suppress(ProofError, ModelError):
                return _check(data | {"specification": meant}, max_size)
        raise


def _check(data: dict[str, Any], max_size: float) -> CheckedBound:
    refuse_other_keys(data, "format version bound side assumptions specification proofs")
    notes, side = tuple(items(data, "assumptions", str)), field(data, "side", str)
    model = read_model(field(data, "specification", dict))
    if data["version"] <= 2:
        if model.dynamics.is_continuous:
            raise ModelError(f"An SDE is not part of version {data['version']}.")
        if model.confined or model.start:
            raise ModelError(f"Parameters, modes and a random start are not part of version {data['version']}.")
        model, notes = with_notes(model, notes)
    if data["version"] == 1:
        refuse_newer_content(model, data["specification"])
    if side not in SIDES:
        raise ModelError(f"Unknown side {side!r:.60}. It should be 'lower' or 'upper'.")
    entries = {field(entry, "family", str): entry for entry in items(data, "proofs", dict)}
    if not entries or len(entries) < len(data["proofs"]) or not entries.keys() <= READERS.keys():
        raise ModelError(f"It should have a proof of one or more of the families {list(READERS)}, and none twice.")
    stated, *claims = (from_text(field(part, "bound", str), "The bound") for part in (data, *entries.values()))
    if stated != tightest(side, claims):
        raise ModelError("Its bound is not the best of those that its proofs claim.")
    heading = Heading(data["version"], model, side, max_size)
    fields = {name: {key: entry[key] for key in entry if key != "family"} for name, entry in entries.items()}
    return CheckedBound(tuple(READERS[name](own, heading) for name, own in fields.items()), notes)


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
