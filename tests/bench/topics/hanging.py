"""Throughput to a healthy host while ten others hang, against alone"""

import contextlib

from tests.bench import fill
from tests.bench.loop import until
from tests.bench.receiver import Listener
from tests.bench.report import at_least, ratio, row

HOSTS = 10


async def run(bench):
    waiting = HOSTS * bench.size(2000, 300)
    held = []

    async def alone():
        async with bench.hookstash() as system:
            return await bench.throughput(system)

    async def among_hanging():
        async with bench.hookstash() as system, contextlib.AsyncExitStack() as stack:
            hosts = [await stack.enter_async_context(Listener()) for _ in range(HOSTS)]
            await fill.publish(
                system, waiting, lambda index: {"destination": hosts[index % HOSTS].url}
            )
            await until(lambda: all(host.transports for host in hosts), "every host to be dialled")
            rate = await bench.throughput(system)
            held.append(sum(len(host.transports) for host in hosts))
            return rate

    rates = await bench.in_turns({"alone": alone, "hanging": among_hanging})
    row("alone", rates["alone"], "msg/s")
    row(f"with {waiting:,} messages for hosts that hang", rates["hanging"], "msg/s")
    ratio("  against alone", rates["hanging"], rates["alone"], at_least(0.8))
    row("requests left hanging", held, "")
