import contextlib
import sys

import aiohttp

from tests.bench.rivals.stack import PROGRAMS, Stack


class Relay:
    name = "relay"

    def prepare(self):
        return f"aiohttp {aiohttp.__version__} in and out, PyJWT; NOT durable: it stores nothing"

    @contextlib.asynccontextmanager
    async def start(self, bench):
        with Stack(bench) as stack:
            program = PROGRAMS / "aiohttp_relay.py"
            await stack.start("relay", sys.executable, program, port=stack.system.port)
            yield stack.system
