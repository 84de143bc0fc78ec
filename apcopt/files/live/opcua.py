"""Reads raw history from an OPC UA server, through asyncua."""

import asyncio
import logging
from collections.abc import Mapping
from datetime import datetime
from typing import Any
from urllib.parse import unquote, urlsplit

import pandas as pd
from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

from apcopt.errors import InputError
from apcopt.files.live.request import (
    EARLIEST,
    LONG_LAYOUT,
    Connection,
    LiveRequest,
    Logged,
    TransientError,
    check_size,
    in_thread,
    long_table,
)

_KEYS = ("opcua", "node", "user", "password", "certificate", "private_key", "server_certificate")
_CODES = ua.StatusCodes
_ABSENT = (_CODES.BadNodeIdUnknown, _CODES.BadNodeIdInvalid, _CODES.BadNoData)
_NO_READING = (_CODES.BadBoundNotFound, _CODES.BadBoundNotSupported)
_BUSY = (
    *(_CODES.BadTimeout, _CODES.BadTooManySessions, _CODES.BadServerHalted),
    *(_CODES.BadConnectionClosed, _CODES.BadSessionClosed, _CODES.BadNoContinuationPoints),
)
_SEVERITY = 30  # only the top two bits of a status say whether it is good (Part 4, 7.39.1)

logging.getLogger("asyncua").addHandler(logging.NullHandler())  # its failures reach us as errors


def fetch(entry: Mapping[str, Any], request: LiveRequest) -> tuple[pd.DataFrame, Mapping[str, Any]]:
    """`node` is the pattern of the tags' node ids, as in "ns=2;s={tag}"."""
    connection = Connection(entry, _KEYS, request.folder)
    connection.refuse_others()
    trends: dict[str, list[Logged]] = {}  # a retry goes on from the tag that failed

    def attempt() -> None:
        try:
            asyncio.run(_read_all(connection, request, trends))
        except ua.UaStatusCodeError as error:
            if error.code in _BUSY:
                raise TransientError(type(error).__name__) from None
            raise InputError(
                f"the server said {type(error).__name__}. Check the account and its rights."
            ) from None
        except OSError as error:  # a time-out too
            raise TransientError(str(error) or f"no reply in {connection.timeout:g} s") from None

    connection.retried(lambda: in_thread(attempt))
    return long_table(trends), LONG_LAYOUT


async def _read_all(
    connection: Connection, request: LiveRequest, trends: dict[str, list[Logged]]
) -> None:
    pattern = connection.text("node", '"ns=2;s={tag}"')
    start, end = (time.floor("us").to_pydatetime() for time in request.in_utc())
    earliest = EARLIEST.to_pydatetime()
    async with await _client(connection) as client:
        space, name = await _node_pattern(client, pattern)
        for tag in (tag for tag in request.tags if tag not in trends):
            node = ua.NodeId(name.replace("{tag}", tag), space, ua.NodeIdType.String)
            found = await _read(client, node, start, end)
            # Servers ignore ReturnBounds, so the reading in force is read backwards.
            before = await _read(client, node, start, earliest, most=1) if start > earliest else []
            trends[tag] = [*(one for one in before if one[0] <= start), *found]
            check_size(sum(map(len, trends.values())))


async def _client(connection: Connection) -> Client:
    url = urlsplit(connection.text("opcua", "opc.tcp://host:4840"))
    if url.scheme != "opc.tcp" or not url.hostname:
        raise InputError("`opcua` is no address. Write it as in opc.tcp://host:4840.")
    address = url._replace(netloc=url.netloc.rpartition("@")[2]).geturl()
    client = Client(address, timeout=connection.timeout)
    client.application_uri = "urn:apcopt"
    paths = map(connection.path, ("certificate", "private_key", "server_certificate"))
    files = [path and str(path) for path in paths]
    if any(files):
        # Without the server's own certificate, asyncua would trust whichever it is shown.
        if not (files[0] and files[1] and (files[2] or connection.is_insecure)):
            raise InputError(
                "encryption needs `certificate`, `private_key` and `server_certificate`. "
                "Give all three."
            )
        await client.set_security(
            SecurityPolicyBasic256Sha256, files[0], files[1], server_certificate=files[2]
        )
    if user := connection.text("user") or unquote(url.username or ""):
        client.set_user(user)
    if password := connection.text("password") or unquote(url.password or ""):
        if not any(files):
            connection.refuse_clear_password(url.hostname, "Give the certificates for encryption")
        client.set_password(password)
    return client


async def _node_pattern(client: Client, pattern: str) -> tuple[int, str]:
    """Its namespace and its identifier. A tag goes in afterwards, and so is never parsed."""
    space, _, name = f";{pattern}".partition(";s=")
    kind, _, index = space.lstrip(";").partition("=")
    if (
        "{tag}" not in name
        or kind not in ("", "ns", "nsu")
        or (kind == "ns" and not index.isdecimal())
    ):
        raise InputError('`node` is no pattern of node ids. Write it as in "ns=2;s={tag}".')
    return await client.get_namespace_index(index) if kind == "nsu" else int(index or 0), name


async def _read(
    client: Client, node: ua.NodeId, start: datetime, end: datetime, most: int = 0
) -> list[Logged]:
    """Page by page; asyncua's own loop stops in silence at a continuation point that repeats."""
    details = ua.ReadRawModifiedDetails(False, start, end, most, False)
    found: list[Logged] = []
    point, last = None, None
    while True:
        page = await _page(client, node, details, point)
        if page.StatusCode.value in _ABSENT:
            return found
        page.StatusCode.check()
        values = getattr(page.HistoryData, "DataValues", None) or []
        new = [_reading(value) for value in values if _status(value) not in _NO_READING]
        found += new
        check_size(len(found))
        if page.ContinuationPoint and most and found:
            await _page(client, node, details, page.ContinuationPoint, release=True)
        if not page.ContinuationPoint or (most and found):
            return found[: most or None]
        if (page.ContinuationPoint, new) == last:
            raise InputError(
                f"the server repeats one page of {node.Identifier}. Export it as a file."
            )
        point, last = page.ContinuationPoint, (page.ContinuationPoint, new)


async def _page(
    client: Client, node: ua.NodeId, details: Any, point: bytes | None, release: bool = False
) -> Any:
    wanted = ua.HistoryReadValueId(NodeId=node, ContinuationPoint=point)
    asked = ua.HistoryReadParameters(details, ua.TimestampsToReturn.Both, release, [wanted])
    return (await client.uaclient.history_read(asked))[0]


def _status(value: Any) -> int:
    return value.StatusCode.value if value.StatusCode else 0


def _reading(value: Any) -> Logged:
    content = value.Value.Value if value.Value else None
    if not isinstance(content, int | float | str | None):
        content = getattr(content, "Text", None)  # a state's name; nothing else is a reading
    return value.SourceTimestamp or value.ServerTimestamp, content, not _status(value) >> _SEVERITY
