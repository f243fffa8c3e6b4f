"""Reading a request's fields from its query and its form, within a limit on its size."""

import asyncio
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import parse_qsl

from python_multipart.multipart import Field, File, FormParser, parse_options_header
from starlette.requests import ClientDisconnect, Request
from starlette.responses import PlainTextResponse
from starlette.types import Receive, Scope, Send

from gpuperm.base.errors import InputError

MOST_BYTES = 8 * 2**20
TOO_LARGE = f"The text is too large: a request may have {MOST_BYTES // 2**20} MiB. Send it in parts."
SMALL_BYTES = 2**16
"""Reading as many holds up nobody."""
_MOST_FIELDS, _UPLOAD_SECONDS, _DRAINING_SECONDS = 20, 120, 5


class RefusalError(Exception):
    """With an HTTP status other than 400, which is that of an `InputError`."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class Refusal(PlainTextResponse):
    """It is sent at once. A client that is still sending would lose it if the connection then closed."""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await send({"type": "http.response.start", "status": self.status_code, "headers": self.raw_headers})
        await send({"type": "http.response.body", "body": self.body, "more_body": True})
        with suppress(TimeoutError):
            async with asyncio.timeout(_DRAINING_SECONDS):
                while not scope.get("body_was_read") and (await receive()).get("more_body"):
                    pass
        await send({"type": "http.response.body"})


class Fields(NamedTuple):
    values: dict[str, bytes]
    size: int

    def text(self, name: str) -> str | None:
        try:
            return self.values[name].decode() if name in self.values else None
        except UnicodeError:
            raise InputError(f"The argument '{name}' is not UTF-8 text.") from None


async def fields_of(request: Request) -> Fields:
    body, query = await _body(request), request.scope["query_string"]
    kind = request.headers.get("content-type", "application/x-www-form-urlencoded")
    if len(body) + len(query) <= SMALL_BYTES:
        return _parsed(query, body, kind)
    return await asyncio.to_thread(_parsed, query, body, kind)


async def _body(request: Request) -> bytes:
    if int(request.headers.get("content-length", 0)) > MOST_BYTES:
        raise RefusalError(413, TOO_LARGE)
    body = bytearray()
    try:
        async with asyncio.timeout(_UPLOAD_SECONDS):
            while (message := await request.receive())["type"] == "http.request":
                body += message.get("body", b"")
                request.scope["body_was_read"] = not message.get("more_body")
                if len(body) > MOST_BYTES:
                    raise RefusalError(413, TOO_LARGE)
                if request.scope["body_was_read"]:
                    return bytes(body)
    except TimeoutError:
        raise RefusalError(408, "The text took too long to arrive. Send it in parts.") from None
    raise ClientDisconnect


def _parsed(query: bytes, body: bytes, content_type: str) -> Fields:
    """Starlette's own reader replaces bytes that are not UTF-8, and keeps large uploads on the disk."""
    kind, options = parse_options_header(content_type)
    try:
        pairs = _pairs(query)
        if kind.lower() == b"multipart/form-data":
            pairs += _parts(body, options.get(b"boundary"))
        elif kind.lower() == b"application/x-www-form-urlencoded":
            pairs += _pairs(body)
        elif body:
            raise InputError("Send the arguments as application/x-www-form-urlencoded or as multipart/form-data.")
    except ValueError:
        raise InputError("The request's form is cut short or malformed, or has too many fields.") from None
    values = dict[str, bytes]()
    for name, value in pairs:
        if values.setdefault(name, value) != value:
            raise InputError(f"The argument '{name[:40]}' is given twice.")
    return Fields(values, len(query) + len(body))


def _pairs(encoded: bytes) -> list[tuple[str, bytes]]:
    pairs = parse_qsl(encoded.decode("latin-1"), True, encoding="latin-1", max_num_fields=_MOST_FIELDS)
    return [(name, value.encode("latin-1")) for name, value in pairs]


def _parts(body: bytes, boundary: bytes | None) -> list[tuple[str, bytes]]:
    pairs, ends = list[tuple[str, bytes]](), list[bool]()

    def take(part: Field | File) -> None:
        if isinstance(part, File):
            part.file_object.seek(0)
        value = part.file_object.read() if isinstance(part, File) else part.value
        pairs.append(((part.field_name or b"").decode("latin-1"), value or b""))
        if len(pairs) > _MOST_FIELDS:
            raise ValueError("too many fields")

    limits = dict.fromkeys(("MAX_MEMORY_FILE_SIZE", "MAX_FIELD_SIZE"), MOST_BYTES)
    parser = FormParser("multipart/form-data", take, take, lambda: ends.append(True), boundary, config=limits)
    parser.write(body)
    if not ends:
        raise ValueError("cut short")
    return pairs
