"""Claiming and completing in batches of 100, against push; and how soon a worker is woken"""

import asyncio
from statistics import median
from time import perf_counter

from msgspec import Struct, json

from tests.bench import fill
from tests.bench.client import connect
from tests.bench.errors import RunFailed
from tests.bench.loop import together
from tests.bench.report import at_least, at_most, ratio, row

WORKERS = 4
ITEM = {"destination": "pool://bench", "body": "x" * 1024}


class Job(Struct):
    leaseId: str


class Claimed(Struct):
    messages: list[Job]


async def run(bench):
    count, woken = bench.size(40_000, 2000), []

    async def push():
        async with bench.hookstash() as system:
            return await bench.throughput(system), None

    async def pull():
        async with bench.hookstash() as system:
            began = perf_counter()
            await fill.publish(system, count, lambda index: ITEM)
            filled = perf_counter()
            if sum(await together(work(system) for _ in range(WORKERS))) != count:
                raise RunFailed("not every message was claimed once")
            ended = perf_counter()
            woken.append(await wake_time(system, bench.size(200, 20)))
            return count / (ended - filled), count / (ended - began)

    results = await bench.in_turns({"push": push, "pull": pull})
    (pushed, _), (pulled, whole) = (zip(*results[name], strict=True) for name in ("push", "pull"))
    row("push", pushed, "msg/s")
    row("claim and complete", pulled, "msg/s")
    ratio("  against push", pulled, pushed, at_least(2))
    row("with publishing in batches counted in", whole, "msg/s")
    ratio("  against push", whole, pushed)
    row("publish to a waiting worker, median", woken, "ms", at_most(10))


async def claim(connection, **fields):
    body = json.encode({"pools": ["bench"], **fields})
    return json.decode(await connection.call("POST", "/ext/v1/claim", body), type=Claimed).messages


async def work(system):
    done = 0
    async with connect(system) as connection:
        while jobs := await claim(connection, max=100):
            items = [{"leaseId": job.leaseId, "action": "complete"} for job in jobs]
            answer = await connection.call("POST", "/ext/v1/settle", json.encode(items))
            done += answer.count(b'"status":200')
    return done


async def wake_time(system, count):
    times = []
    async with connect(system) as worker, connect(system) as publisher:
        for _ in range(count):
            waiting = asyncio.ensure_future(claim(worker, wait=30, lease="1h"))
            await asyncio.sleep(0.01)
            began = perf_counter()
            publishing = publisher.send("POST", "/v2/publish/pool://bench", {}, b"x")
            await waiting
            times.append(1000 * (perf_counter() - began))
            await publishing
    return median(times)
