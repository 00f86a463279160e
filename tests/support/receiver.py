import asyncio
import inspect
import json
import time
from collections import defaultdict
from dataclasses import dataclass

from aiohttp import web
from multidict import CIMultiDictProxy

from tests.support.waiting import eventually


@dataclass
class Received:
    method: str
    target: str
    headers: CIMultiDictProxy
    body: bytes
    time: float

    @property
    def path(self):
        return self.target.partition("?")[0]

    def json(self):
        return json.loads(self.body)


class Receiver:
    """A loopback destination that records requests and answers as scripted, by default 200."""

    def __init__(self, host="127.0.0.1"):
        self.requests = []
        self._host = host
        self._replies = defaultdict(lambda: [200])

    async def __aenter__(self):
        server = web.Server(
            self._handle,
            handler_cancellation=True,
            auto_decompress=False,
            max_line_size=2**17,
            max_field_size=2**17,
        )
        self._runner = web.ServerRunner(server, shutdown_timeout=0.01)
        await self._runner.setup()
        await web.TCPSite(self._runner, self._host, 0, backlog=2048).start()
        self.port = self._runner.addresses[0][1]
        self.url = f"http://{f'[{self._host}]' if ':' in self._host else self._host}:{self.port}"
        return self

    async def __aexit__(self, *exc):
        await self._runner.cleanup()

    def reply(self, path, *replies):
        """Scripts a path's answers, of which the last repeats, and returns its URL.

        Each is a status, `(status, headers, body)`, or a function (async or not) of the request
        that returns one.
        """
        self._replies[path] = list(replies)
        return self.url + path

    def hang(self, path):
        """Requests to the path stay open until the returned event is set."""
        released = asyncio.Event()

        async def answer(request):
            await released.wait()
            return 200

        self.reply(path, answer)
        return released

    def at(self, path=None):
        return [each for each in self.requests if path in (None, each.path)]

    async def wait(self, count=1, path=None):
        await eventually(lambda: len(self.at(path)) >= count)
        return self.at(path)

    async def _handle(self, request):
        body = await request.content.read()
        received = Received(request.method, request.raw_path, request.headers, body, time.time())
        self.requests.append(received)
        script = self._replies[received.path]
        answer = script.pop(0) if len(script) > 1 else script[0]
        if callable(answer):
            answer = answer(received)
            answer = await answer if inspect.isawaitable(answer) else answer
        status, headers, body = (answer, {}, b"") if isinstance(answer, int) else answer
        return web.Response(status=status, headers=headers, body=body)
