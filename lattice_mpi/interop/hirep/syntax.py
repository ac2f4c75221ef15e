"""The syntax of HiRep's input file, read as HiRep reads it (commit aa1b077).

HiRep goes through the file once for each set of plain keys, word by word. There only a word that
begins with `//` starts a comment. It goes through once more for the blocks, and then knows no
comments at all. Where that differs from what the file seems to say, a warning names the line.
"""

import re
from collections.abc import Iterator, Mapping

from lattice_mpi.errors import InputError
from lattice_mpi.interop.sections import NUMBER, Entry, Section

MONOMIAL, INTEGRATOR = "monomial", "integrator"

_WORD = re.compile(r"\S+", re.ASCII)
_BODY = re.compile(r"\s*+\{\s*+([^}]+)", re.ASCII)
_PAIR = re.compile(r"\s*+(\S++)\s*+=\s*+(\S++)", re.ASCII)
# What a reader takes for a comment.
_REMARK = re.compile(r"(?<!\S)/\*.*?\*/|(?://|[#%!]|/\*)[^\n]*", re.DOTALL)
# What a reader takes for a space, or does not see, but what is part of a word to HiRep.
_INVISIBLE = re.compile(r"[^\S \t\n\v\f]|[\x00-\x08\x0e-\x1f\x7f\u200b-\u200f\ufeff]")


class HirepInput:
    """An input: its `monomials` and `integrators`, and the `plain` keys that have been `read`."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.plain = Section("the input")
        self.warnings: list[str] = []
        # The text as a person reads it, with each character in its place.
        self._apparent = _REMARK.sub(lambda remark: _blanked(remark[0]), text)
        if found := _INVISIBLE.search(self._apparent):
            raise InputError(
                f"line {self.line_of(found.start())} holds the invisible character "
                f"U+{ord(found[0]):04X}, which HiRep takes for part of a word; type the line again"
            )
        self._outside = self._apparent
        blocks = list(self._blocks())
        self.monomials = [block for block in blocks if block.name == MONOMIAL]
        self.integrators = [block for block in blocks if block.name == INTEGRATOR]
        if found := re.search(rf"({MONOMIAL}|{INTEGRATOR})\{{", self._outside):
            line = self.line_of(found.start())
            raise InputError(f"line {line}: HiRep skips this block; put a space before its {{")
        if found := re.search(r"\}", self._outside):
            raise InputError(f"line {self.line_of(found.start())}: a }} closes no block")

    def read(self, keys: Mapping[str, type]) -> None:
        """Add to `plain` keys that HiRep reads in one pass, each a `float` or a `str`."""
        patterns = {
            key: re.compile(r"\s*".join([*map(re.escape, key.split()), "=", r"(\S+)"]), re.ASCII)
            for key in keys
        }
        places, position = {}, 0
        while word := _WORD.search(self.text, position):
            position = word.end()
            if word[0].startswith("//"):
                position = self.text.find("\n", position) % (len(self.text) + 1)
                continue
            for key, pattern in patterns.items():
                if not (found := pattern.match(self.text, word.start())):
                    continue
                taken = NUMBER.match(found[1]) if keys[key] is float else _WORD.match(found[1])
                if taken:
                    position = found.start(1) + taken.end()
                # HiRep passes over a value that is no number. Outside a remark, that is a slip.
                if taken or not self._is_remark(word.start()):
                    self.plain.entries[key] = Entry(found[1], self.line_of(word.start()))
                    places[key] = word.start()
                break
        for key, place in places.items():
            if self._is_remark(place):
                value, line = self.plain.entries[key]
                self.warnings.append(
                    f"line {line}: {key} = {value[:40]} looks commented out but is used, because "
                    "in HiRep only a word that begins with // starts a comment"
                )

    def apparent_entries(self) -> dict[str, Entry]:
        """The `key = value` lines that a person sees outside the blocks, whoever reads them."""
        lines = (line.partition("=") for line in self._outside.split("\n"))
        return {
            " ".join(key.split())[:60]: Entry(value.strip(), number)
            for number, (key, equals, value) in enumerate(lines, start=1)
            if equals and key.strip()
        }

    def ignored(self) -> list[str]:
        """The keys that had no part in the run."""
        taken = self.plain.used & self.plain.entries.keys()
        return [key for key in self.apparent_entries() if key not in taken] + [
            f"{key} in {block}"
            for block in self.monomials + self.integrators
            for key in block.entries
            if key not in {"id", *block.used} and not _REMARK.match(key)
        ]

    def line_of(self, position: int) -> int:
        """The number of the line that holds a character."""
        return self.text.count("\n", 0, position) + 1

    def _is_remark(self, position: int) -> bool:
        return self._apparent[position] != self.text[position]

    def _blocks(self) -> Iterator[Section]:
        """Any word before a `{` opens a block, which runs to the next `}`."""
        position = 0
        while word := _WORD.search(self.text, position):
            position = word.end()
            if not (body := _BODY.match(self.text, position)):
                continue
            block = Section(word[0][:60], self.line_of(word.start()))
            start, position = word.start(), body.end() + 1
            inside = self._outside[start:position]
            self._outside = self._outside[:start] + _blanked(inside) + self._outside[position:]
            if block.name in (MONOMIAL, INTEGRATOR):
                self._read_block(block, body)
                if self._is_remark(start):
                    self.warnings.append(f"{block} is in a comment, but HiRep uses it all the same")
                yield block
            elif found := re.search(rf"({MONOMIAL}|{INTEGRATOR})\s+\{{", inside[len(word[0]) :]):
                line = self.line_of(start + len(word[0]) + found.start())
                self.warnings.append(
                    f"the {found[1]} at line {line} is ignored, as it is by HiRep, because the "
                    f"{{ at line {block.line} is still open there"
                )
            elif not self._is_remark(start):
                self.warnings.append(
                    f"the block {block.name} at line {block.line} is ignored, as it is by HiRep"
                )

    def _read_block(self, block: Section, body: re.Match[str]) -> None:
        """The first of a repeated key counts, and reading ends at what is not `key = value`."""
        position, end = body.span(1)
        if end == len(self.text) or "{" in self._apparent[position:end]:
            raise InputError(f"{block} is never closed; the file may be cut short")
        while pair := _PAIR.match(self.text, position, end):
            block.entries.setdefault(pair[1], Entry(pair[2], self.line_of(pair.start(1))))
            position = pair.end()
        if word := _WORD.search(self.text, position, end):
            block.unread = (
                f"HiRep stops reading it at {word[0][:40]!r} in line {self.line_of(word.start())}, "
                "since a block can hold only key = value, with spaces and without comments"
            )
            if "=" in self._apparent[position:end]:
                self.warnings.append(f"{block}: {block.unread}")


def _blanked(text: str) -> str:
    return re.sub(r"[^\n]", " ", text)
