"""Steps through a file of fixed layout, so that every fault can name its line."""

from pathlib import Path

from apcopt.errors import InputError
from apcopt.files import limits
from apcopt.files.tables.text import read_text


class Lines:
    def __init__(self, path: Path, kind: str, encoding: str | None = None) -> None:
        text = read_text(path, limits.DMCPLUS_BYTES, encoding)
        self._lines = text.rstrip("\x1a= \t\n").split("\n")  # a closing rule, or DOS's Ctrl-Z
        self._kind = kind
        self.number = 0  # of the line last taken

    def take(self, what: str, blank: bool = False) -> str:
        """The next line, which should hold `what`. Blank ones are passed over, unless it may be."""
        while self.number < len(self._lines):
            self.number += 1
            if blank or self._lines[self.number - 1].strip():
                return self._lines[self.number - 1]
        raise InputError(
            f"the file ends at line {self.number}, before {what}. It was cut short; "
            f"export the {self._kind} again."
        )

    def count(self, what: str, least: int = 1, most: int = 10**9) -> int:
        word = self.take(what).strip(" \t,")
        if not (word.isdecimal() and len(word) < 12 and least <= int(word) <= most):
            raise self.unexpected(what + (f", {most:,} at most" if most < 10**9 else ""))
        return int(word)

    def finish(self) -> None:
        if self.number < len(self._lines):
            self.take("the end")
            raise self.unexpected("the end of the file, by the counts at its top")

    def unexpected(self, what: str, number: int | None = None) -> InputError:
        number = number or self.number
        found = " ".join(self._lines[number - 1][:200].split())[:60]
        return InputError(
            f"line {number}: expected {what}, found '{found}'. The file is damaged, or is no "
            f"{self._kind}; export it again."
        )
