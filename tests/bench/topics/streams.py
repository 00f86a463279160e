"""What 1,000 idle stream readers cost, when one of them has stalled"""

import asyncio
import contextlib
import json

from tests.bench.client import connect
from tests.bench.errors import RunFailed
from tests.bench.report import at_least, at_most, ratio, row


async def run(bench):
    count = bench.size(1000, 100)

    async def measure(readers):
        async with bench.hookstash() as system, contextlib.AsyncExitStack() as stack:
            async with connect(system) as connection:
                for number in range(readers - 1):
                    grant = {"sub": "page", "scopes": ["stream"], "labels": [f"team-{number}"]}
                    answer = await connection.call(
                        "POST", "/ext/v1/tokens", json.dumps(grant).encode()
                    )
                    stack.callback((await open_stream(system, json.loads(answer)["token"])).close)
            if readers:  # it asks for everything, and reads nothing
                stack.callback((await open_stream(system, system.token, "?bodies=true")).close)
            return await bench.throughput(system), system.resident_mb()

    results = await bench.in_turns({"none": lambda: measure(0), "many": lambda: measure(count)})
    (alone, small), (among, large) = (zip(*results[name], strict=True) for name in ("none", "many"))
    row("push, without readers", alone, "msg/s")
    row(f"push, with {count:,} readers", among, "msg/s")
    ratio("  against without", among, alone, at_least(0.9))
    row("their memory", [b - a for a, b in zip(small, large, strict=True)], "MB", at_most(100))


async def open_stream(system, token, query=""):
    reader, writer = await asyncio.open_connection("127.0.0.1", system.port)
    head = f"GET /ext/v1/stream{query} HTTP/1.1\r\nHost: bench\r\n"
    writer.write(f"{head}Authorization: Bearer {token}\r\n\r\n".encode())
    if b" 200 " not in await asyncio.wait_for(reader.readline(), 30):
        raise RunFailed("a stream was refused")
    return writer
