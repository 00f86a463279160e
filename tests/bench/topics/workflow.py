"""A Workflow run of 1,000 steps: from a step's submission to the next delivery, and its storage"""

import asyncio
import json
import sqlite3
from contextlib import closing
from statistics import median
from time import perf_counter

from tests.bench.client import connect
from tests.bench.loop import within
from tests.bench.report import Target, at_most, ratio, row
from tests.support.receiver import Receiver
from tests.support.workflow import ANSWER, Endpoint


async def run(bench):
    steps = bench.size(1000, 100)
    waits, first, second = [], [], []
    for _ in range(bench.rounds):
        database = bench.folder() / "workflow.db"
        async with bench.hookstash(database) as system, Receiver() as app, connect(system) as api:
            arrivals = asyncio.Queue()

            def arrived(request, arrivals=arrivals):
                arrivals.put_nowait(perf_counter())
                return ANSWER

            # As the Python SDK, so that every history is sent whole and none is fetched lazily.
            endpoint = Endpoint(None, app.reply("/", arrived), javascript=False)
            times, sizes = [], [used(database)]
            for step in range(steps + 1):
                item = endpoint.result(step, "x" * 100) if step else endpoint.item("", init=True)
                began = perf_counter()
                await api.call("POST", "/v2/batch", json.dumps([item]).encode())
                async with within(30, "a delivery"):
                    times.append(1000 * (await arrivals.get() - began))
                app.requests.clear()
                if step in (steps // 2, steps):
                    sizes.append(used(database))
        waits.append(median(times))
        first.append((sizes[1] - sizes[0]) / 1024)
        second.append((sizes[2] - sizes[1]) / 1024)
    row("submission to the next delivery, median", waits, "ms", at_most(15))
    row("stored for the first half of the steps", first, "KB")
    row("stored for the second half", second, "KB")
    ratio("  second against first", second, first, Target("linear (at most 1.2)", high=1.2))


def used(database):
    with closing(sqlite3.connect(database)) as db:
        pages, free, size = (
            db.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_count", "freelist_count", "page_size")
        )
    return (pages - free) * size
