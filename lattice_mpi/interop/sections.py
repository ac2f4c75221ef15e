"""The keys of another code's input, once its syntax has been read. Serial."""

import math
import re
from dataclasses import dataclass, field
from typing import NamedTuple

from lattice_mpi.errors import InputError

NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WHOLE = re.compile(r"[-+]?[0-9]{1,18}(\.0*)?")


class Entry(NamedTuple):
    """A key's value, and where it stands."""

    value: str
    line: int


@dataclass
class Section:
    """A block, or the plain keys. It remembers which keys were asked for."""

    name: str
    line: int = 0
    entries: dict[str, Entry] = field(default_factory=dict)
    unread: str = ""  # why the other code does not read a block to its end
    used: set[str] = field(default_factory=set)

    def __str__(self) -> str:
        return f"the {self.name} at line {self.line}" if self.line else self.name

    def text(self, key: str, default: str | None = None) -> str:
        """A key's value; without a `default` the key must be there."""
        self.used.add(key)
        if key in self.entries:
            return self.entries[key].value
        if default is None:
            raise InputError(f"{self} has no {key}{self.unread and '; ' + self.unread}")
        return default

    def real(self, key: str, default: str | None = None) -> float:
        """A key's value as a finite number."""
        return self._real(key, self.text(key, default))

    def whole(self, key: str, default: str | None = None) -> int:
        """A key's value as a whole number."""
        return self._whole(key, self.text(key, default))

    def reals(self, key: str, count: int | None = None) -> list[float]:
        """A value of several words; of exactly `count`, if that is given."""
        return [self._real(key, word) for word in self._words(key, count)]

    def wholes(self, key: str, count: int | None = None) -> list[int]:
        return [self._whole(key, word) for word in self._words(key, count)]

    def fault(self, key: str, cause: str) -> InputError:
        """The error for a key's value."""
        if key not in self.entries:
            return InputError(f"{self} has no {key}, and {cause}")
        value, line = self.entries[key]
        return InputError(f"line {line}: {key} = {value[:60]}: {cause}")

    def _words(self, key: str, count: int | None) -> list[str]:
        words = self.text(key).split()
        if count not in (None, len(words)):
            raise self.fault(key, f"needs {count} number{'s' * (count != 1)}")
        return words

    def _real(self, key: str, text: str) -> float:
        if not math.isfinite(number := float(self._numeral(key, text, NUMBER, "a number"))):
            raise InputError(f"line {self.entries[key].line}: {key} = {text[:40]} is too large")
        return number

    def _whole(self, key: str, text: str) -> int:
        return int(self._numeral(key, text, _WHOLE, "a whole number").partition(".")[0])

    def _numeral(self, key: str, text: str, form: re.Pattern[str], meaning: str) -> str:
        # The codes would take as much as is a number, and so read "5,6" or "5d-1" as 5.
        text = text.partition("//")[0]
        if not form.fullmatch(text):
            line = self.entries[key].line
            raise InputError(f"line {line}: {self} has {key} = {text[:40]}, which is not {meaning}")
        return text
