"""The syntax of HiRep's input file: `key = value` lines, `//` comments and named blocks."""

import math
import re
from dataclasses import dataclass, field

from lattice_mpi.errors import InputError


@dataclass
class Section:
    """A block, or the lines outside all blocks. It remembers which keys were asked for."""

    name: str
    line: int = 0
    entries: dict[str, str] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)

    def __str__(self) -> str:
        return f"the {self.name} at line {self.line}" if self.line else self.name

    def text(self, key: str, default: str | None = None) -> str:
        """A key's value; without a `default` the key must be there."""
        self.used.add(key)
        value = self.entries.get(key, default)
        if value is None:
            raise InputError(f"{self} has no {key}")
        return value

    def real(self, key: str, default: str | None = None) -> float:
        """A key's value as a finite number."""
        text = self.text(key, default)
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise InputError(f"{self} has {key} = {text[:40]}, which is not a number")
        return value

    def whole(self, key: str, default: str | None = None) -> int:
        """A key's value as a whole number."""
        value = self.real(key, default)
        if value != int(value):
            raise InputError(f"{self} has {key} = {value}, which is not a whole number")
        return int(value)

    def unused(self) -> list[str]:
        """The keys that were never asked for."""
        return [key for key in self.entries if key not in self.used]


def parse(text: str) -> tuple[Section, list[Section]]:
    """The lines outside blocks, and the blocks.

    As in HiRep, the last of a repeated key counts outside blocks, and the first inside one.
    """
    outside = Section("the input")
    blocks: list[Section] = []
    block: Section | None = None
    name = ""  # a word that may yet turn out to open a block
    for number, line in enumerate(text.split("\n"), start=1):
        code = line.partition("//")[0]
        if re.search(r"\S\{", code):
            raise InputError(f"line {number}: HiRep skips a block with no space before its {{")
        for piece in re.split(r"([{}])", code):
            if piece == "{":
                if block is not None or not name:
                    raise InputError(f"line {number}: a {{ inside a block, or with no name")
                block, name = Section(name, number), ""
                blocks.append(block)
            elif piece == "}":
                if block is None:
                    raise InputError(f"line {number}: a }} closes no block")
                block = None
            elif block is not None:
                words = piece.replace("=", " = ").split()
                if len(words) % 3 or set(words[1::3]) - {"="}:
                    raise InputError(f"line {number}: {piece.strip()[:60]}: is not key = value")
                for key, value in zip(words[::3], words[2::3], strict=True):
                    block.entries.setdefault(key, value)
            elif "=" in piece:
                key, _, value = piece.partition("=")
                outside.entries[" ".join(key.split())], name = value.strip(), ""
            elif piece.strip():
                name = piece.split()[-1]
    if block is not None:
        raise InputError(f"{block} is never closed; the file may be cut short")
    return outside, blocks
