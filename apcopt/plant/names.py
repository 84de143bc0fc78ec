"""The variables that a user picks by name."""

from collections.abc import Iterable

from apcopt.errors import InputError, notice, suggest


def chosen(given: str | Iterable[object] | None, known: Iterable[str], kind: str) -> list[str]:
    """Each once, in the order given, as the plant spells them.

    An item may be a list such as "A,B", unless it is itself a name. Letter case counts only
    where two names differ in nothing else.
    """
    if given is None:
        return []
    names = list(known)

    def matches(word: str) -> list[str]:
        return [word] if word in names else [n for n in names if n.casefold() == word.casefold()]

    found: list[str] = []
    for item in map(str, [given] if isinstance(given, str) else given):
        for word in [item] if matches(item) else filter(None, map(str.strip, item.split(","))):
            if len(same := matches(word)) != 1:
                raise InputError(f"'{word}' is no {kind} of this plant. {suggest(word, names)}")
            if same[0] in found:
                notice(f"'{word}' is named twice, and counts once.")
            else:
                found += same
    return found
