"""FIFO queues, whose messages are retried, dead-lettered and called back, and keep their order."""

import asyncio

from tests.faults.rules import order_breaches
from tests.faults.workloads import Workload

_QUEUES = 8
_KINDS = {"ordinary": 85, "refused": 5, "doomed": 3, "reported": 7}


class Queues(Workload):
    share = 0.06

    async def start(self):
        self._lines = {f"fifo-{number}": [] for number in range(_QUEUES)}
        self._urls = [await self.run.receivers.listen(self._receive) for _ in range(2)]

    async def drive(self):
        await self.side_by_side(self._keep_enqueuing(queue) for queue in self._lines)

    async def _keep_enqueuing(self, queue):
        """One request at a time, each to any node, so that the order is known."""
        while await self.pace():
            items = [self._item(queue) for _ in range(self.random.randint(1, 6))]
            self._lines[queue] += await self.publish(items)

    def _item(self, queue):
        [kind] = self.random.choices(list(_KINDS), _KINDS.values())
        url = self.random.choice(self._urls)
        headers = {"Upstash-Retry-Delay": "20", "Upstash-Retries": "2"}
        if kind == "doomed":
            headers["Upstash-Failure-Callback"] = url
        if kind == "reported":
            headers["Upstash-Callback"] = url
        return {"destination": url, "queue": queue, "headers": headers, "body": kind}

    async def _receive(self, arrival):
        await asyncio.sleep(self.random.uniform(0, 0.02))  # time for a successor to overtake it
        failing = arrival.body == b"doomed" or (arrival.body == b"refused" and not arrival.retried)
        return self.run.mischief(0.02, hang=False) or (500 if failing else 200, arrival.mark)

    async def check(self):
        for queue, ids in self._lines.items():
            self.blame(queue, order_breaches(self.stories(ids), self.run.receivers.arrivals))
        self.run.figure("messages in FIFO queues", self.acknowledged)


workload = Queues
