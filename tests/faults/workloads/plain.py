"""Single publishes and batches, some delayed, refused or doomed, and some with callbacks."""

import asyncio
import itertools
import json
import time
from collections import Counter

from hookstash.core.events import State
from tests.faults.workloads import Workload

_PUBLISHERS = 8
_BACKLOG = 3000  # acknowledged and not yet seen, beyond which publishers slow down
_KINDS = {"ordinary": 90, "delayed": 3, "refused": 3, "doomed": 1, "reported": 3}


class Plain(Workload):
    share = 1

    async def start(self):
        self._numbers = itertools.count()
        self._seen = {}  # the id, by body
        self._urls = [await self.run.receivers.listen(self._receive) for _ in range(3)]
        self._reports = await self.run.receivers.listen(self._receive_report)

    async def drive(self):
        await self.side_by_side(self._keep_publishing(n) for n in range(_PUBLISHERS))

    async def _keep_publishing(self, number):
        most = min(max(self.run.plan.messages // 200, 2), 50)
        while await self.pace():
            size = self.random.randint(2, most) if number % 2 else 1
            await self.publish([self._item() for _ in range(size)], insist=number < 2)
            deadline = time.monotonic() + 1
            while self.acknowledged - len(self._seen) > _BACKLOG and time.monotonic() < deadline:  # noqa: ASYNC110
                await asyncio.sleep(0.02)

    def _item(self):
        [kind] = self.random.choices(list(_KINDS), _KINDS.values())
        headers = {"Upstash-Retry-Delay": "50", "Upstash-Retries": "5"}
        if self.run.plan.faults:
            headers["Upstash-Timeout"] = "2s"
        if kind == "delayed":
            headers["Upstash-Delay"] = f"{self.random.randint(1, 1000)}ms"
        if kind == "doomed":
            headers |= {"Upstash-Retries": "1", "Upstash-Failure-Callback": self._reports}
        if kind == "reported":
            headers["Upstash-Callback"] = self._reports
        padding = "." * (100_000 if self.random.random() < 0.001 else self.random.randrange(300))
        body = f"{kind} {next(self._numbers)} {padding}"
        return {"destination": self.random.choice(self._urls), "headers": headers, "body": body}

    def _receive(self, arrival):
        if self._seen.setdefault(arrival.body, arrival.id) != arrival.id:
            self.run.problem(f"one publish became {arrival.id} and {self._seen[arrival.body]}")
        if arrival.body.startswith(b"doomed"):
            return 500
        if arrival.body.startswith(b"refused") and not arrival.retried:
            return 503
        return self.run.mischief(0.01) or 200

    def _receive_report(self, arrival):
        return 200

    async def check(self):
        reports = 0
        for body, id_ in self._seen.items():
            story = self.run.history.get(id_)
            if story is None or story.ending is None:
                continue  # the ledger has it
            states = Counter(event.state for event in story.events)
            if body.startswith(b"doomed"):
                due = 1
                if not story.in_dlq or states[State.ERROR] != 2:
                    self.run.problem(f"{id_} should be in the DLQ after two attempts: {states}")
            elif body.startswith(b"reported"):
                due = states[State.ERROR] + states[State.DELIVERED]
            else:
                due = 0
            about = [self._subject(callback) for callback in story.callbacks]
            if about != [id_] * due:
                self.run.problem(f"{id_} should have {due} callbacks, but they are about {about}")
            reports += due
        self.run.figure("callbacks", reports)

    def _subject(self, callback):
        arrivals = self.run.receivers.arrivals.get(callback.id)
        return arrivals and json.loads(arrivals[0].body)["sourceMessageId"]


workload = Plain
