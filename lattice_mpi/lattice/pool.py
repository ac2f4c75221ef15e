"""Fields that several operators have in common. Serial, but making a part may be collective."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Pool:
    """It suits what the key and the present links determine, whoever brings that up to date.

    It holds its parts strongly, since the ranks collect their garbage at different times.
    """

    def __init__(self) -> None:
        self._parts: dict[Hashable, Any] = {}

    def one(self, make: Callable[..., T], *arguments: Hashable, content: Hashable = None) -> T:
        """`make(*arguments)`, once for each `content`."""
        key = make, arguments, content
        if key not in self._parts:
            self._parts[key] = make(*arguments)
        return self._parts[key]
