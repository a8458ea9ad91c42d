"""Keeps results until their inputs change."""

from collections.abc import Callable, Container, Hashable, Iterable
from typing import Generic, TypeVar

Result = TypeVar("Result")


class Memo(Generic[Result]):
    """The latest result under each name.

    Of a thousand runs only a few change between two boards. The others keep the very same
    objects, so that each later step can skip them too.
    """

    def __init__(self) -> None:
        self._known: dict[Hashable, tuple[object, Result]] = {}

    def get(self, name: Hashable, inputs: object, compute: Callable[[], Result]) -> Result:
        """`compute` is called unless the `inputs` equal those of the last call with this name."""
        known = self._known.get(name)
        if known is None or (known[0] is not inputs and known[0] != inputs):
            known = self._known[name] = inputs, compute()
        return known[1]

    def forget(self, names: Iterable[Hashable]) -> None:
        for name in names:
            self._known.pop(name, None)

    def keep_only(self, names: Container[Hashable]) -> None:
        self.forget([name for name in self._known if name not in names])
