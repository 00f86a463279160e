"""Reading request bodies within limits, and decoding JSON ones."""

import asyncio
import codecs
from collections import deque
from typing import TypeVar

from aiohttp.http import HttpProcessingError
from aiohttp.web import BaseRequest, RequestPayloadError
from msgspec import DecodeError, ValidationError, json

from hookstash.core.errors import Invalid, TimedOut
from hookstash.core.units import KB

T = TypeVar("T")

_SMALL = 256 * KB  # read without asking for room
_STALL_SECONDS = 60
_SLOWEST = 50 * KB  # per second, on top of that


class Budget:
    """Bounds the memory that large uploads take together. The rest wait in their sockets."""

    def __init__(self, size: int) -> None:
        self._size = self._free = size
        self._waiting: deque[tuple[int, asyncio.Future[None]]] = deque()

    async def take(self, amount: int) -> int:
        """Returns what was taken, which must be given back."""
        amount = min(amount, self._size)
        turn = asyncio.get_running_loop().create_future()
        self._waiting.append((amount, turn))
        self.give_back(0)
        try:
            await turn
        except asyncio.CancelledError:
            self.give_back(0 if turn.cancelled() else amount)
            raise
        return amount

    def give_back(self, amount: int) -> None:
        self._free += amount
        while self._waiting:
            wanted, turn = self._waiting[0]
            if not turn.cancelled():
                if wanted > self._free:
                    break
                self._free -= wanted
                turn.set_result(None)
            self._waiting.popleft()


class Upload:
    """One request's body. It holds its part of the budget until the request is answered."""

    __slots__ = ("_budget", "_request", "_taken")

    def __init__(self, request: BaseRequest, budget: Budget) -> None:
        self._request = request
        self._budget = budget
        self._taken = 0

    async def read(self, limit: int) -> bytes | None:
        """None if it is longer than `limit`, found out before it is read whole."""
        request = self._request
        length = request.content_length
        if length is not None and length > limit:
            return None
        try:
            if request.content.is_eof():
                body = request.content.read_nowait()
                return body if len(body) <= limit else None
            if request.headers.get("Expect", "").lower() == "100-continue" and request.transport:
                request.transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")
            return await self._read_slowly(limit if length is None else length)
        except TimeoutError:
            raise TimedOut("the request's body did not arrive in time") from None
        except (HttpProcessingError, RequestPayloadError, ConnectionError):
            raise Invalid("the request's body is cut short or badly chunked") from None

    async def _read_slowly(self, most: int) -> bytes | None:
        chunks, size = [], 0
        now = asyncio.get_running_loop().time
        started = now()
        async with asyncio.timeout(_STALL_SECONDS) as deadline:
            while chunk := await self._request.content.readany():
                size += len(chunk)
                if size > most:
                    return None
                chunks.append(chunk)
                if size > _SMALL and not self._taken:
                    deadline.reschedule(None)
                    self._taken = await self._budget.take(most)
                    started = now()
                deadline.reschedule(min(now(), started + size / _SLOWEST) + _STALL_SECONDS)
        return b"".join(chunks)

    def close(self) -> None:
        if self._taken:
            self._budget.give_back(self._taken)


def decode_json(body: bytes, kind: type[T]) -> T:
    """Whatever the content type says, and as editors and shells save it."""
    try:
        if body.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            body = body.decode("utf-16").encode()
        return json.decode(body.removeprefix(codecs.BOM_UTF8), type=kind)
    except ValidationError as error:
        raise Invalid(f"invalid request body: {str(error)[:300]}") from None
    except UnicodeError:
        raise Invalid("the request body must be JSON in UTF-8") from None
    except RecursionError:
        raise Invalid("the request body is nested too deeply") from None
    except DecodeError as error:
        raise Invalid(f"the request body is not valid JSON: {error}") from None
