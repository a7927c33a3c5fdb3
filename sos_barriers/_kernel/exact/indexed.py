"""A tuple that finds an item at once, so that work on a thousand states does not grow as their square."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any


class IndexedTuple(tuple[Any, ...]):
    """Its items are distinct and hashable."""

    @staticmethod
    def of(items: Iterable[Hashable]) -> IndexedTuple:
        return items if isinstance(items, IndexedTuple) else IndexedTuple(items)

    @cached_property
    def places(self) -> dict[Any, int]:
        return {item: place for place, item in enumerate(self)}

    def __contains__(self, item: object) -> bool:
        return item in self.places

    def __reduce__(self) -> tuple[Any, ...]:
        return IndexedTuple, (tuple(self),)
