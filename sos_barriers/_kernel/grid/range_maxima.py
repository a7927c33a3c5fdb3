"""The largest entry of a table over each of many boxes of entries, at one look-up a box.

Along each axis, the table is replaced by its running maxima over windows of a few sizes. A box gets the least
window that holds it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from ..exact.floats import Floats

# For each axis, arrays of the first and of the last entries. All broadcast.
Ranges: TypeAlias = list[tuple[Any, Any]]


def growth(shape: Sequence[int], boxes: float) -> float:
    """How many times larger than the table its running maxima may be."""
    return max(9, 2 ** len(shape), min(max(boxes / 2, 2**14), 2**24) / math.prod(shape))


class RangeMaxima:
    def __init__(self, shape: Sequence[int], blocks: list[Ranges]) -> None:
        """Empties the list of blocks, which may be large."""
        shares = []
        for k, length in enumerate(shape):
            counts = np.zeros(length + 1)
            for block in blocks:
                found = np.bincount((block[k][1] - block[k][0] + 1).ravel())
                counts[: len(found)] += found
            shares.append(counts / counts.sum())
        boxes = sum(math.prod(np.broadcast_shapes(*(first.shape for first, _ in block))) for block in blocks)
        self._sizes = _sizes(shares, growth(shape, boxes))
        lengths = [length - sizes + 1 for length, sizes in zip(shape, self._sizes, strict=True)]
        strides = np.cumprod([1, *(length.sum() for length in lengths[::-1])])[::-1]
        kind = np.int32 if strides[0] < 2**31 else np.int64
        # For each width of a box: where the windows of its size begin, and the last entry at which one starts.
        size_numbers = [np.searchsorted(sizes, np.arange(sizes[-1]) + 1) for sizes in self._sizes]
        begins = [
            (np.cumsum(length) - length)[size_number].astype(kind)
            for length, size_number in zip(lengths, size_numbers, strict=True)
        ]
        lasts = [
            (length - 1)[size_number].astype(kind) for length, size_number in zip(lengths, size_numbers, strict=True)
        ]
        self._lookups = []
        while blocks:
            terms = [
                (begins[k].take(last - first) + np.minimum(first, lasts[k].take(last - first))) * kind(strides[k + 1])
                for k, (first, last) in enumerate(blocks.pop())
            ]
            self._lookups.append(merged(terms))
        self._lookups.reverse()

    def prepare(self, table: Floats) -> Floats:
        for k in reversed(range(table.ndim)):
            table = _running(table, k, self._sizes[k])
        return table.ravel()

    def find(self, prepared: Floats, block: int) -> Floats:
        return prepared.take(total(self._lookups[block]))


def merged(terms: Sequence[Any]) -> list[Any]:
    """Arrays with the same sum. Those are added up whose sum is no larger than the two."""
    kept: list[Any] = []
    for term in sorted(terms, key=np.size, reverse=True):
        for k, other in enumerate(kept):
            if math.prod(np.broadcast_shapes(term.shape, other.shape)) <= term.size + other.size:
                kept[k] = other + term
                break
        else:
            kept.append(term)
    return kept[::-1]


def total(terms: Sequence[Any]) -> Any:
    result = terms[0].astype(np.intp)
    for term in terms[1:]:
        result = result + term
    return result


def _running(table: Floats, axis: int, sizes: np.ndarray) -> Floats:
    if list(sizes) == [1]:
        return table
    length = table.shape[axis]
    result = np.empty((*table.shape[:axis], int((length - sizes + 1).sum()), *table.shape[axis + 1 :]))
    current, out, size, begin = np.moveaxis(table, axis, 0), np.moveaxis(result, axis, 0), 1, 0
    for wanted in sizes:
        while 2 * size < wanted:
            current, size = np.maximum(current[:-size], current[size:]), 2 * size
        count = length - wanted + 1
        current = np.maximum(current[:count], current[wanted - size :], out=out[begin : begin + count])
        size, begin = wanted, begin + count
    return result


def _sizes(shares: Sequence[Floats], limit: float) -> list[np.ndarray]:
    """Window sizes for each axis, from the share of the boxes that have each width. Only the largest is a must."""
    sizes = [np.flatnonzero(share) for share in shares]
    while math.prod(map(len, sizes)) > limit:
        losses = []
        for share, kept in zip(shares, sizes, strict=True):
            served = np.diff(np.cumsum(share)[kept], prepend=0)
            losses.append(np.append(served[:-1] * np.diff(kept) / kept[:-1], np.inf))
        k = int(np.argmin([loss.min() * len(loss) for loss in losses]))
        sizes[k] = np.delete(sizes[k], np.argmin(losses[k]))
    return sizes
