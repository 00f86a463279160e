"""Where messages arrive. A body starts with its message's number, and each is ticked off."""

import asyncio
import contextlib
from array import array
from time import perf_counter

import httptools
import jwt

from tests.bench.errors import RunFailed
from tests.bench.loop import within

DIGITS = 10
OK = b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n"
SILENCE = 60  # seconds without an arrival, after which the rest count as lost


class Listener:
    """A loopback origin. Left as it is, it takes requests and never answers them."""

    async def __aenter__(self):
        self.transports = set()
        self._server = await asyncio.get_running_loop().create_server(
            self._accept, "127.0.0.1", 0, backlog=2048
        )
        self.url = f"http://127.0.0.1:{self._server.sockets[0].getsockname()[1]}/hook"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for transport in list(self.transports):
            transport.abort()

    def _accept(self):
        return _Held(self)


class Receiver(Listener):
    def __init__(self, signing_key):
        self.latencies = array("d")  # seconds, in order of arrival
        self.last_arrival = 0.0
        self._signing_key = signing_key
        self._signature = None
        self._awaited = {}
        self._count = 0
        self._fault = None
        self._enough = 0
        self._drained = asyncio.Event()

    def expect(self, size):
        """Starts a message's clock, and gives the bytes that its body must start with."""
        self._count += 1
        label = b"%0*d" % (DIGITS, self._count)
        self._awaited[label] = (perf_counter(), size)
        return label

    async def drain(self, leaving=0):
        """Waits until no more than `leaving` messages have yet to arrive."""
        self._enough = leaving
        async with within(900, "messages to arrive"):
            while (missing := len(self._awaited)) > leaving and not self._fault:
                self._drained.clear()
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(SILENCE):
                        await self._drained.wait()
                if len(self._awaited) == missing and not self._fault:
                    raise RunFailed(f"{missing:,} of {self._count:,} messages never arrived")
        if self._fault:
            raise RunFailed(self._fault)

    def check_signature(self):
        """Every arrival must have a signature; to save CPU, only the latest is verified."""
        try:
            jwt.decode(self._signature, self._signing_key, ["HS256"], options={"verify_aud": False})
        except jwt.InvalidTokenError as error:
            raise RunFailed(f"a delivery's signature is wrong: {error}") from None

    def arrived(self, label, size, signature):
        if label not in self._awaited:
            return  # a repeat, which at-least-once delivery allows
        published, expected = self._awaited.pop(label)
        self.last_arrival = perf_counter()
        self.latencies.append(self.last_arrival - published)
        self._signature = signature
        if size != expected:
            self._fault = f"a body of {expected:,} bytes arrived with {size:,}"
        elif not signature:
            self._fault = "a delivery was not signed"
        if self._fault or len(self._awaited) <= self._enough:
            self._drained.set()

    def _accept(self):
        return _Answered(self)


class _Held(asyncio.Protocol):
    def __init__(self, listener):
        self._listener = listener

    def connection_made(self, transport):
        self._transport = transport
        self._listener.transports.add(transport)

    def connection_lost(self, error):
        self._listener.transports.discard(self._transport)


class _Answered(_Held):
    def __init__(self, listener):
        super().__init__(listener)
        self._parser = httptools.HttpRequestParser(self)

    def data_received(self, data):
        self._parser.feed_data(data)

    def on_message_begin(self):
        self._label, self._size, self._signature = b"", 0, None

    def on_header(self, name, value):
        if name.lower() == b"upstash-signature":
            self._signature = value

    def on_body(self, chunk):
        if self._size < DIGITS:
            self._label += chunk[: DIGITS - self._size]
        self._size += len(chunk)

    def on_message_complete(self):
        self._listener.arrived(self._label, self._size, self._signature)
        self._transport.write(OK)
