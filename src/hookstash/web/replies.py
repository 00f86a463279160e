"""JSON replies, and the one mapping from errors to statuses."""

from collections.abc import Mapping

from aiohttp.web import Response
from msgspec import json

from hookstash.core import errors

_STATUSES: dict[type, int] = {
    errors.Invalid: 400,
    errors.Unauthorized: 401,
    errors.Forbidden: 403,
    errors.NotFound: 404,
    errors.TimedOut: 408,
    errors.Conflict: 409,
    errors.QuotaExceeded: 412,
    errors.Rejected: 412,
    errors.Mismatch: 422,
    errors.Backlogged: 429,
    errors.Unavailable: 503,
}
_JSON = {"Content-Type": "application/json"}
_encode = json.Encoder().encode


def reply(value: object, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    """Compact JSON, from whatever msgspec can encode."""
    return Response(
        body=_encode(value), status=status, headers={**_JSON, **headers} if headers else _JSON
    )


def refuse(status: int, text: str, headers: Mapping[str, str] | None = None) -> Response:
    return reply({"error": text.encode(errors="replace").decode()}, status, headers)


def status_of(error: errors.HookstashError) -> int:
    return next((_STATUSES[kind] for kind in type(error).__mro__ if kind in _STATUSES), 500)


def reply_to(error: errors.HookstashError) -> Response:
    status = status_of(error)
    return refuse(status, str(error), {"Retry-After": "1"} if status in (429, 503) else None)
