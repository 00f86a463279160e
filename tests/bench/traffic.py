"""Load, timed from publish to arrival. Both ends are in this process, so they share a clock.

A route is a function from a message's index and the receiver's URL to a path and headers.
"""

import asyncio
import contextlib
from dataclasses import dataclass
from time import perf_counter

from hookstash.core.units import KB
from tests.bench.client import connect
from tests.bench.loop import together, within
from tests.bench.receiver import DIGITS, Receiver
from tests.bench.report import percentile

CONNECTIONS = 64
LONGEST = 600  # seconds that publishing a fixed count may take


def plain(index, url):
    return f"/v2/publish/{url}", {"Content-Type": "text/plain"}


@dataclass(frozen=True)
class Run:
    seconds: float  # from the first publish to the last arrival
    latencies: list[float]  # ms, one for each message

    @property
    def count(self):
        return len(self.latencies)

    @property
    def rate(self):
        return self.count / self.seconds

    @property
    def median(self):
        return percentile(self.latencies, 50)

    @property
    def p99(self):
        return percentile(self.latencies, 99)


class Traffic:
    """Publishes to a system for a receiver of its own. A message that is lost fails the run."""

    def __init__(self, system):
        self.system = system
        self.receiver = Receiver(system.signing_key)

    async def __aenter__(self):
        await self.receiver.__aenter__()
        return self

    async def __aexit__(self, *error):
        await self.receiver.__aexit__(*error)

    async def flood(self, count, *, seconds=None, route=plain, size=KB, connections=CONNECTIONS):
        """Each connection publishes again once answered, until `count` or `seconds` is reached."""
        return await self._run(count, seconds, route, size, connections, pause=None)

    async def one_at_a_time(self, count, *, seconds=10, route=plain):
        """Idle latency: a message has arrived, and the system has rested, before the next."""

        async def rest(index):
            await self.receiver.drain()
            await asyncio.sleep(0.01)

        return await self._run(count, seconds, route, KB, 1, pause=rest)

    async def steady(self, rate, seconds, *, route=plain):
        """`rate` messages a second, or as many as are accepted if that is fewer."""
        started = perf_counter()

        async def keep_pace(index):
            await asyncio.sleep(started + index / rate - perf_counter())

        return await self._run(int(rate * seconds), seconds, route, KB, CONNECTIONS, keep_pace)

    async def _run(self, count, seconds, route, size, connections, pause):
        receiver, indexes, padding = self.receiver, iter(range(count)), b"x" * (size - DIGITS)
        del receiver.latencies[:]

        async def publish(connection):
            for index in indexes:
                if pause:
                    await pause(index)
                path, headers = route(index, receiver.url)
                await connection.send("POST", path, headers, receiver.expect(size), padding)
                if seconds and perf_counter() - started > seconds:
                    return

        limit = (seconds or LONGEST) + 90
        async with contextlib.AsyncExitStack() as stack, within(limit, "publishes to be answered"):
            pool = [
                await stack.enter_async_context(connect(self.system)) for _ in range(connections)
            ]
            started = perf_counter()
            await together(publish(connection) for connection in pool)
        await receiver.drain()
        receiver.check_signature()
        return Run(receiver.last_arrival - started, [1000 * each for each in receiver.latencies])
