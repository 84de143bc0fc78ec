"""What the words and codes of service flags, wind-up and quality mean.

The site's own come first, then the common ones. Any other is a bad reading, and is named.
"""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from apcopt.errors import listing
from apcopt.files.controllers.variables import FLAGS
from apcopt.files.histories.readings import BAD, BLANKS, is_numeric, without_unit
from apcopt.files.tables.cells import Cell, key, number, words

KINDS = {"active": "active", "on": "active", "windup": "windup"}  # of state, by field
# How the heading of a column of quality ends, without its spaces. Where one reading has several
# of a group, the first says all that the others do.
_RIVALS = (("opcquality", "qualitydetail", "quality"), ("statustag", "status"))
_IP21 = ("qstatus", "qlevel")
QUALITIES: tuple[str, ...] = (*_RIVALS[0], "statuscode", *_IP21, *_RIVALS[1], "stat", "qual", "q")
QUALITIES += ("confidence", "conf", "validity", "good", "questionable", "dataintegrity")

Unknown = Counter[tuple[str, str, str]]  # readings by kind of state, word and tag

_MEANINGS = {
    "active": {"on": 1.0, "off": 0.0},
    "windup": {"free": 0.0, "low": -1.0, "high": 1.0, "both": 2.0},
    "quality": {"good": 1.0, "bad": 0.0},
}
_TRUE = [word for word, flag in FLAGS.items() if flag] + ["1", "true", "yes", "y"]
_FALSE = [word for word, flag in FLAGS.items() if not flag] + ["0", "false", "no", "n"]
_HONEYWELL_ON = ("high", "low", "good", "pred", "wdup")
_HONEYWELL_OFF = ("ffwd", "serv", "init", "inac", "drop", "crit")
_MANUAL = ("man", "manual")  # not AUTO or CAS: which of them is "in service" differs by loop
_COMMON = {
    "active": {
        "on": [*_TRUE, *_HONEYWELL_ON, "on", "active", "in service", "enabled"],
        "off": [
            *_FALSE,
            *_HONEYWELL_OFF,
            *_MANUAL,
            "off",
            "inactive",
            "out of service",
            "disabled",
        ],
    },
    "windup": {
        "free": ["0", "free", "none", "normal", "ok", "no", "false"],
        "low": ["-1", "low", "lo"],
        "high": ["1", "high", "hi"],
        "both": ["both", "hilo"],
    },
}
_FAILED = re.compile(  # what historians put in place of any reading
    r"bad.*|#.*|\[-\d+\].*|i/o timeout|pt created|configure|scan off|shutdown|no data|error"
    r"|(comm|calc) fail(ed)?|(under|over) range|intf shut|not connect(ed)?"
)
# Niagara writes its flags in braces. A point in alarm, or overridden, still has a true reading.
_GOOD = re.compile(r"good.*|g|ok|normal|\{((ok|alarm|unackedalarm|overridden)[, ]*)+\}.*")
_POOR = re.compile(
    r"(uncertain|suspect|questionable|doubtful).*|[bms]|(\{.*)?(down|fault|stale|disabled).*"
    r"|\{.*null.*"
)
WINCC = "wincc"  # stands for the heading of its quality, which is plain
# Wonderware's, such as 133 for the first value of a query, and WinCC's.
_ALSO_GOOD = {"quality": (133,), "qualitydetail": (44, 150, 151, 252), WINCC: (128,)}
_OPC_GOOD, _OPC_POOR = range(192, 224), range(128)  # in OPC Classic; poor is bad or uncertain
_UA_FLAGGED, _UA_POOR = 2**10, 2**30  # OPC UA's flags start at bit 10, and its severity at bit 30


def is_failure(word: str) -> bool:
    """True of what a historian puts in place of any reading, such as "I/O Timeout"."""
    return bool(_FAILED.fullmatch(key(word)))


def is_quality_word(cell: Cell) -> bool:
    """True of a word such as "Good" or "Suspect"."""
    return any(pattern.fullmatch(key(cell)) for pattern in (_GOOD, _POOR, _FAILED))


def outranked(headings: Mapping[int, str]) -> list[int]:
    """Of one reading's columns of quality, with their words, those that another makes needless."""
    found = [[word for word in group if word in headings.values()] for group in _RIVALS]
    return [j for j, word in headings.items() if any(word in group[1:] for group in found)]


class States:
    """The states met in one history, whatever its files."""

    def __init__(self, own: Mapping[str, Mapping[str, Sequence[str]]]) -> None:
        self._known = {
            kind: {
                spelled(word): meanings[name]
                for table in (_COMMON.get(kind, {}), own.get(kind, {}))
                for name, found in table.items()
                for word in found
            }
            for kind, meanings in _MEANINGS.items()
        }
        self._codes: dict[str, float] = {}
        self._spelt = {BAD: "bad"}
        self.unknown: Unknown = Counter()
        # A quality of 0 is good in IP.21, and bad where good is 1, 100 or 192. Only other codes
        # under the same heading show which, and they may come late, or in another file.
        self._zero_is_bad: set[str] = set()
        self._zero_passed: set[str] = set()

    def code(self, cell: Cell) -> float:
        """The number that stands for a word until `meanings` reads it."""
        code = self._codes.setdefault(words(cell), BAD * (2 + len(self._codes)))
        self._spelt[code] = words(cell)
        return code

    def spelling(self, value: float) -> str:
        """The word or number that a reading of a state stands for."""
        return self._spelt.get(value) or words(value)

    def meanings(self, values: np.ndarray, kind: str, tag: str) -> np.ndarray:
        rows, distinct = pd.factorize(values)
        found = np.full(len(distinct) + 1, np.nan)
        counts = np.bincount(rows + 1)[1:]
        for k, value in enumerate(distinct.tolist()):
            word = self.spelling(value)
            if (meaning := self._meaning(spelled(word), kind)) is None:
                self.unknown[kind, word, tag] += int(counts[k])
            found[k] = BAD if meaning is None else meaning
        return found[rows]

    def numbers(self, values: np.ndarray) -> np.ndarray:
        """For a tag of which nothing is known: numbers stay, and words are read as a flag's."""
        worded = ~is_numeric(values) & ~np.isnan(values)
        values = values.copy()
        rows, codes = pd.factorize(values[worded])
        found = self.meanings(codes, "active", "")
        for k, code in enumerate(codes):
            if parts := without_unit(self.spelling(code)):
                found[k] = number(parts[0], "." if "." in parts[0] else ",")
        values[worded] = found[rows]
        return values

    def _meaning(self, word: str, kind: str) -> float | None:
        for spelling in (word, word.removesuffix("-c")):  # Honeywell marks a critical CV so
            if spelling in self._known[kind]:
                return self._known[kind][spelling]
        return np.nan if word in BLANKS else BAD if _FAILED.fullmatch(word) else None

    def condemned(self, cells: pd.Series, heading: str, tag: str, unknown: Unknown) -> np.ndarray:
        """Which readings a column of quality condemns. `heading` is one of QUALITIES."""
        rows, distinct = pd.factorize(cells)
        found = [spelled(cell) for cell in distinct]
        for word in found:
            code = number(word, ".")
            is_high = code is not None and (code == 1 or 64 <= code < _UA_FLAGGED)
            if is_high and self._is_good(word, heading):
                self._zero_is_bad |= {heading} - {"quality" if code == 133 else ""}
        verdicts = [self._is_good(word, heading) for word in found]
        for k, verdict in enumerate(verdicts):
            if verdict is None:
                unknown["quality", words(distinct[k]), tag] += int((rows == k).sum())
        return ~np.array([*verdicts, True], dtype=bool)[rows]

    def _is_good(self, word: str, heading: str) -> bool | None:
        if word in self._known["quality"]:
            return bool(self._known["quality"][word])
        if word in BLANKS:
            return True
        code = number(word, ".")
        if word in _TRUE + _FALSE and (code is None or heading in ("good", "questionable")):
            return (word in _TRUE) != (heading == "questionable")
        if code is not None:
            return self._is_good_code(code, heading)
        if _GOOD.fullmatch(word):
            return True
        return False if _POOR.fullmatch(word) or _FAILED.fullmatch(word) else None

    def _is_good_code(self, code: float, heading: str) -> bool | None:
        if heading in ("good", "questionable", "validity"):
            is_whole = code == 100 and heading == "good"  # Wonderware's PercentGood
            return is_whole or {0.0: False, 1.0: True}.get(code)
        if heading in ("confidence", "conf"):
            return code == 100 if code <= 100 else None
        if heading == "dataintegrity":  # Ignition
            return code == _OPC_GOOD[0]
        if heading == "statuscode" and not 0 < code < _UA_FLAGGED:
            return 0 <= code < _UA_POOR
        is_opc = heading in (*_RIVALS[0][:2], WINCC)
        if code in _OPC_GOOD or code in _ALSO_GOOD.get(heading, ()):
            return True
        if code == 100 and not is_opc:
            return True
        if is_opc or heading in self._zero_is_bad:
            return False if code in _OPC_POOR else None
        # IP.21 adds 4 when a reading was modified, but Niagara's 4 is "down".
        if code == 0 or (code == 4 and heading in _IP21):
            self._zero_passed.add(heading)
            return True
        return False if code in (2, 5, 6) or (code == 1 and heading in _IP21) else None

    def misjudged(self) -> bool:
        """True, once, if zeros passed as good before other codes showed otherwise."""
        wrong = self._zero_passed & self._zero_is_bad
        self._zero_passed = set()
        return bool(wrong)

    def doubts(self) -> list[str]:
        """A sentence for each kind of state that had unknown words, with the line to add."""
        found: dict[str, list[tuple[str, str, int]]] = defaultdict(list)
        for (kind, word, tag), count in self.unknown.most_common():
            found[kind].append((word, tag, count))
        return [_doubt(kind, items) for kind, items in found.items()]


def _doubt(kind: str, items: list[tuple[str, str, int]]) -> str:
    where = listing(f"'{word}' in {tag} ({count:,}×)" for word, tag, count in items)
    unknown = list(dict.fromkeys(word for word, _, _ in items))[:6]
    quoted = [
        w if re.fullmatch(r"[\w.-]+", w) else json.dumps(w, ensure_ascii=False) for w in unknown
    ]
    first, *others = _MEANINGS[kind]
    # People paste this line, so it must not give RUN and STOP one meaning.
    line = f"states: {{{kind}: {{{first}: [{quoted[0]}]}}}}"
    flag = " If the column says that a variable is in service, name it as its active_tag."
    return (
        f"States that are not known count as bad readings: {where}. "
        f"Say what each means in the plant file, as in `{line}`, or under {' or '.join(others)}."
        + (flag if kind == "quality" else "")
    )


def spelled(cell: Cell) -> str:
    """One spelling for 3, 3.0 and 0x3, and for any letter case."""
    text = key(cell)
    if re.fullmatch(r"0x[0-9a-f]{1,16}", text):
        return str(int(text, 16))
    code = number(text, ".")
    return text if code is None else words(code)
