"""A bare keep-alive HTTP client. It shares the cores with what it measures, so it does little."""

import asyncio
import contextlib

import httptools

from tests.bench.errors import RunFailed
from tests.bench.loop import within


@contextlib.asynccontextmanager
async def connect(system):
    transport, connection = await asyncio.get_running_loop().create_connection(
        lambda: Connection(system), "127.0.0.1", system.port
    )
    try:
        yield connection
    finally:
        transport.abort()


class Connection(asyncio.Protocol):
    def __init__(self, system):
        self._head = f"Host: 127.0.0.1:{system.port}\r\nAuthorization: Bearer {system.token}\r\n"
        self._loop = asyncio.get_running_loop()
        self._parser = httptools.HttpResponseParser(self)
        self._answer = None
        self._chunks = []

    async def call(self, method, path, body=b"", headers=None):
        """One request with a time limit of its own. Gives the body of its 2xx answer."""
        headers = {"Content-Type": "application/json"} if headers is None else headers
        async with within(120, f"an answer to {method} {path}"):
            return await self.send(method, path, headers, body)

    def send(self, method, path, headers, *parts):
        """Like `call` without the timer, and with the body in parts that are not copied."""
        if self._transport.is_closing():
            raise RunFailed("the server closed a connection")
        lines = "".join([f"{name}: {value}\r\n" for name, value in headers.items()])
        head = (
            f"{method} {path} HTTP/1.1\r\n{self._head}{lines}"
            f"Content-Length: {sum(map(len, parts))}\r\n\r\n"
        )
        self._path = path
        self._answer = self._loop.create_future()
        self._transport.writelines((head.encode(), *parts))
        return self._answer

    def connection_made(self, transport):
        self._transport = transport

    def data_received(self, data):
        self._parser.feed_data(data)

    def connection_lost(self, error):
        self._fail(f"the server closed a connection without answering ({error or 'no error'})")

    def on_body(self, chunk):
        self._chunks.append(chunk)

    def on_message_complete(self):
        body, status = b"".join(self._chunks), self._parser.get_status_code()
        self._chunks.clear()
        if not 200 <= status < 300:
            self._fail(f"{self._path} was answered {status}: {body[:300]!r}")
        elif not self._answer.done():
            self._answer.set_result(body)

    def _fail(self, reason):
        if self._answer and not self._answer.done():
            self._answer.set_exception(RunFailed(reason))
