"""Secrets come from the environment, and are hidden in whatever is shown or stored."""

import ipaddress
import os
import re
from urllib.parse import quote, quote_plus, unquote

from apcopt.errors import InputError

PREFIX = "APCOPT_"  # so that a file from elsewhere cannot send off any variable that it likes
HIDDEN = "***"

_VARIABLE = re.compile(r"\$\{([^{}]*)\}")
_URL_PASSWORD = re.compile(r"(://[^\s/:@]*:)\S*(?=@)")
_SHORTEST = 4  # hiding a shorter value, such as a port's digit, would garble every message
_expanded: set[str] = set()


def expand(text: str) -> str:
    """The text with each `${APCOPT_NAME}` replaced by that environment variable."""
    return _VARIABLE.sub(lambda found: _value(found[1]), text)


def _value(name: str) -> str:
    if not name.startswith(PREFIX):
        raise InputError(
            f"${{{name}}} is not expanded, since its name does not start with {PREFIX}. "
            f"Call the variable {PREFIX}{name}."
        )
    if not (value := os.environ.get(name, "")):
        raise InputError(f"the environment variable {name} is not set. Set it, and run again.")
    _expanded.add(value)
    return value


def hide(text: str) -> str:
    """The text without any value that `expand` has given, and without the password of any URL."""
    values = {value for value in _expanded if len(value) >= _SHORTEST}
    forms = {
        form
        for value in values
        for form in (value, quote(value, safe=""), quote_plus(value), unquote(value))
    }
    for form in sorted(forms, key=len, reverse=True):
        text = text.replace(form, HIDDEN)
    return _URL_PASSWORD.sub(rf"\g<1>{HIDDEN}", text)


def is_loopback(host: str | None) -> bool:
    """Whether what is sent to this host stays on the machine."""
    try:
        return ipaddress.ip_address((host or "").strip("[]")).is_loopback
    except ValueError:
        return (host or "").lower() == "localhost"
