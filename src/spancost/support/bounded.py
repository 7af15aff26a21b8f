"""Containers that cannot grow without limit."""

from collections.abc import Callable, Hashable, Iterable
from time import monotonic
from typing import Any, Generic, TypeVar

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")


class Memo(dict[K, V]):
    """A cache of `compute(key)` that starts afresh when it is full. A hit costs one dictionary look-up."""

    def __init__(self, compute: Callable[[K], V], size: int) -> None:
        self._compute = compute
        self._size = size

    def __missing__(self, key: K) -> V:
        value = self._compute(key)
        if len(self) >= self._size:
            self.clear()
        self[key] = value
        return value


class Recent(Generic[K, V]):
    """A mapping that keeps an entry for at least `size` further insertions or `seconds`, and at most twice that.

    Entries live in two generations and the older is dropped whole, which costs less per entry than keeping an
    order of use. Reading an entry renews it. It is not thread-safe.
    """

    __slots__ = ("_due", "_old", "_on_drop", "_seconds", "_size", "_young")

    def __init__(self, size: int, seconds: float, on_drop: Callable[[Iterable[V]], None] | None = None) -> None:
        self._young: dict[K, V] = {}
        self._old: dict[K, V] = {}
        self._size = size
        self._seconds = seconds
        self._due = monotonic() + seconds
        self._on_drop = on_drop

    def __len__(self) -> int:
        return len(self._young) + len(self._old)

    def among(self, keys: dict[K, Any]) -> set[K]:
        """Those that it has. They are not renewed."""
        return (keys.keys() & self._young.keys()) | (keys.keys() & self._old.keys())

    def get(self, key: K) -> V | None:
        value = self._young.get(key)
        if value is None and self._old and (value := self._old.pop(key, None)) is not None:
            self._young[key] = value
        return value

    def pop(self, key: K) -> V | None:
        value = self._young.pop(key, None)
        return self._old.pop(key, None) if value is None else value

    def put(self, key: K, value: V) -> None:
        if len(self._young) >= self._size or monotonic() > self._due:
            dropped, self._old, self._young, self._due = self._old, self._young, {}, monotonic() + self._seconds
            if self._on_drop:
                self._on_drop(dropped.values())
        self._young[key] = value

    def put_all(self, entries: dict[K, V]) -> None:
        """They count as one insertion until the next, so the bound can be passed by their number."""
        if entries:
            self.put(*entries.popitem())
            self._young.update(entries)
