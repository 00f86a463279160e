"""A pool whose workers are killed and frozen, and one whose batches go to a consumer."""

import asyncio
import itertools
import json
import sys

import psutil

from hookstash.core.events import State
from tests.faults import pool_worker
from tests.faults.workloads import Workload
from tests.support.credentials import TOKEN
from tests.support.programs import Program

_PATIENT = {"Upstash-Retries": "100", "Upstash-Retry-Delay": "50"}


class Pools(Workload):
    share = 0.08

    async def start(self):
        run, self._bodies, self._consumed = self.run, {}, set()
        self._workers = [
            run.stack.enter_context(
                Program(sys.executable, pool_worker.__file__, node.url, env={"QSTASH_TOKEN": TOKEN})
            )
            for node in itertools.islice(itertools.cycle(run.cluster.nodes), 3)
        ]
        url = await run.receivers.listen(self._consume)
        consumer = {"url": url, "maxBatchWait": "50ms", "parallelism": 2, "timeout": "2s"}
        await run.api.request("PUT", "/ext/v1/pools/batches", json={"consumer": consumer})

    def faults(self):
        async def kill_worker(run):
            worker = run.dice.choice(self._workers)
            await self._add_work()
            worker.kill()
            worker.start()

        async def freeze_worker(run):
            process = psutil.Process(run.dice.choice(self._workers).process.pid)
            await self._add_work()
            process.suspend()
            try:
                await asyncio.sleep(1.5)
            finally:
                process.resume()

        return [kill_worker, freeze_worker]

    async def drive(self):
        while await self.pace():
            await self._add_work()

    async def _add_work(self):
        items = [
            {
                "destination": self.random.choice(["pool://jobs", "pool://jobs", "pool://batches"]),
                "body": f"{kind} {self.random.random()}",
                "headers": _PATIENT,
            }
            for kind in self.random.choices(["job", "refused"], [19, 1], k=30)
        ]
        self._bodies |= zip(
            await self.publish(items), (item["body"] for item in items), strict=True
        )
        await asyncio.sleep(0.02)  # so that workers are in the middle of it

    def _consume(self, arrival):
        self.run.receivers.arrivals.pop(arrival.id)  # a batch is not a stored message
        if bad := self.run.mischief(0.03):
            return bad
        self._consumed.update(each["messageId"] for each in json.loads(arrival.body)["messages"])
        return 200

    async def check(self):
        expired = 0
        for story in self.stories(self._bodies):
            ending = story.ending
            expired += sum(event.detail.error == "LEASE_EXPIRED" for event in story.events)
            if ending is None or ending.state is not State.DELIVERED:
                self.blame(story.id, ["it was not completed"])
            elif story.url == "pool://batches":
                self.blame(story.id, [] if story.id in self._consumed else ["no batch held it"])
            else:
                # The result must be from the worker whose lease it was, not from a thawed one.
                expected = {"body": self._bodies[story.id], "attempt": ending.detail.retried + 1}
                result = json.loads(ending.detail.response.body)
                self.blame(story.id, [] if result == expected else [f"its result is {result}"])
        self.run.figure("messages in pools", len(self._bodies))
        self.run.figure("workers' leases that expired", expired)


workload = Pools
