"""Turns the entries of one input or CV of a .ccf into its fields."""

import re
from typing import Any

from apcopt.errors import InputError
from apcopt.files.controllers.ccf import Section, Setting, fault
from apcopt.files.controllers.draft import Entry
from apcopt.plant.fields import SIDES
from apcopt.plant.transforms import checked_transform, transform_of

# Each field's entry in an [IND] and in a [DEP] section.
ENTRIES = {
    "description": ("DESCIND", "DESCDEP"),
    "units": ("ENGIND", "ENGDEP"),
    "value": ("VIND", "DEP"),
    "low": ("LLINDM", "LDEPTG"),
    "high": ("ULINDM", "UDEPTG"),
    "ideal_low": ("LMVENG", "LDPENG"),
    "ideal_high": ("UMVENG", "UDPENG"),
    # No source confirms these names, so only their tags are used, and as guesses.
    "active": ("SRVIND", "SRVDEP"),
    "target": ("SSMAN", "SSDEP"),
    "setpoint": ("ETMV", "ETCV"),
}
BAD = (-9999.0, -10_000.0)  # how DMCplus marks a bad reading, and a missed one
_TUNING = re.compile(r"SUPMOV|SUPMLT|MAXMOV|ECECM.*|TRANZ.*|PRER.*")
_TRADED_RANK = 1000


class Copy:
    """Each entry is taken once. Those that are left over are not modelled."""

    def __init__(self, section: Section, entry: Entry) -> None:
        self._left, self._entry = dict(section.settings), entry
        self._is_cv = section.kind == "DEP"
        self.multipliers: dict[str, float] = {}
        self.gaps: list[str] = []  # where the copy may act otherwise than the controller

    def run(self, cvs: list[str]) -> tuple[list[str], list[str]]:
        """Gives the entries that are left: those not modelled, and those of dynamic tuning."""
        entry = self._entry
        if not self._is_cv and self._number("ISFF"):
            entry.section = "dvs"
        self._readings()
        if self._is_cv:
            self._ranks()
            self._ramp()
        else:
            self._moves()
            self._multipliers(cvs)
        self._transform()
        tuning = [name for name in self._left if _TUNING.fullmatch(name)]
        return [name for name in self._left if name not in tuning], tuning

    def _take(self, field: str) -> Setting | None:
        return self._left.pop(ENTRIES[field][self._is_cv], None)

    def _number(self, name: str) -> float | None:
        setting = self._left.pop(name, None)
        if setting and setting.tag:
            self._entry.notes.append(f"{name} comes from the tag {setting.tag}, and may be stale")
        return setting.number() if setting else None

    def _offer(self, guess: str = "", /, **fields: Any) -> None:
        fields = {name: item for name, item in fields.items() if item not in (None, "")}
        if fields and not self._entry.offer(fields, guess):
            self.gaps.append(self._entry.notes.pop())

    def _readings(self) -> None:
        is_dv = self._entry.section == "dvs"
        for field in ("description", "units"):
            if setting := self._take(field):
                self._offer(**{field: setting.value})
        for field in ("value", *SIDES):
            if setting := self._take(field):
                number = setting.number()
                self._offer(**{field: None if number in BAD and field != "low" else number})
                if field == "value" or not is_dv:
                    self._offer(**{f"{field}_tag": setting.tag})
        if is_dv:
            return
        ideals = {f"ideal_{side}": self._take(f"ideal_{side}") for side in SIDES}
        self._offer("engineering limits", **{k: s and s.number() for k, s in ideals.items()})
        for field in ("active", "target", "setpoint"):
            setting = self._left.get(ENTRIES[field][self._is_cv])
            if setting and setting.tag:
                self._offer(f"the tag of {setting.name}", **{f"{field}_tag": setting.tag})
                self._take(field)

    def _moves(self) -> None:
        self._offer(typical_move=self._number("TYPMOV") or None)
        if self._entry.section == "dvs":
            return
        cost = self._number("CST")
        if self._number("LPCRIT"):
            self._offer(move_cost=cost and abs(cost))
        else:
            self._offer(cost=cost)
        self._offer(max_step=self._number("SSSTEP"))

    def _multipliers(self, cvs: list[str]) -> None:
        for name, setting in list(self._left.items()):
            if found := re.fullmatch(r"GMULT(\d{1,9})", name):
                if not 1 <= int(found[1]) <= len(cvs):
                    raise fault(setting.line, f"the number of a CV, 1 to {len(cvs)}", name)
                if (factor := self._number(name)) not in (None, 1):
                    self.multipliers[cvs[int(found[1]) - 1]] = factor

    def _ranks(self) -> None:
        ranks = {side: self._number(f"CVRANK{end}") for side, end in zip(SIDES, "LU", strict=True)}
        for side, end in zip(SIDES, "LU", strict=True):
            self._offer(**{f"rank_{side}": ranks[side]})
            self._offer(**{f"ece_{side}": self._number(f"ECELP{end}")})
        squares = [self._number(f"CVLPQ{end}") for end in "LU"]
        if any(squares):
            self._offer(give_up="quadratic")
            if not all(squares):
                self.gaps.append("only one side gives up quadratically; here both do")
        targets = {self._number(f"ETCR{end}") for end in "LU"} - {None}
        if self._number("ETCSWC"):
            self._offer(setpoint_rank=min(targets, default=None))  # type: ignore[type-var]
            if len(targets) != 1:
                lack = "two ranks, of which the first is used" if targets else "no rank"
                self.gaps.append(f"its external target has {lack}")
        if _TRADED_RANK in (*ranks.values(), self._entry.fields.get("setpoint_rank")):
            self.gaps.append("rank 1000 is held like any other, not traded against the costs")

    def _ramp(self) -> None:
        kind, imbalance = self._number("ISRAMP"), self._number("MXNIMB")
        in_model = bool(self._entry.fields.get("ramp"))
        if kind is not None and bool(kind) != in_model:
            self._offer(ramp=bool(kind))
            self.gaps.append("ISRAMP is followed, but the model's ramp flag differs")
        if kind and kind > 1:
            self.gaps.append("a pseudo-ramp is taken as a ramp")
        if imbalance and self._entry.fields.get("ramp"):
            self.gaps.append("MXNIMB lets the ramp be out of balance; here it never is")

    def _transform(self) -> None:
        setting = self._left.pop("XFORM", None)
        words = re.split(r"[\s,()]+", setting.value.upper().strip(" )")) if setting else [""]
        if setting is None or words[0] in ("", "NONE"):
            return
        if words[0] not in ("LOG", "LOG10", "PWLN"):
            self.gaps.append(f"the transform {setting.value} is left out, so its gains are off")
            return
        written = _points(setting, words[1:]) if words[0] == "PWLN" else words[0].lower()
        transform, fields = transform_of(written), self._entry.fields
        if not transform.valid(fields.get("value", 0.0)):
            # The value of a connected entry may be stale, but the gains need the transform.
            inside = [fields.get(side) for side in SIDES] + [float(transform.inverse(0.0))]
            inside += [] if isinstance(written, str) else [written[0][0]]
            value = next(x for x in inside if x is not None and transform.valid(x))
            self._offer("the file has none in the transform's domain", value=value)
        self._offer(transform=written)


def _points(setting: Setting, words: list[str]) -> Any:
    if not words or words[0].rstrip(".") != f"{(len(words) - 1) / 2:g}":
        raise fault(setting.line, "PWLN, the number of points, and x and y of each", setting.value)
    try:
        return checked_transform(list(zip(words[1::2], words[2::2], strict=True)))
    except ValueError as error:
        raise InputError(f"line {setting.line}: XFORM is {setting.value}, but {error}.") from None
