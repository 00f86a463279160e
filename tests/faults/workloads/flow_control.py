"""Keys that limit parallelism, rate or both, under bursts that are well past their limits."""

import asyncio
import time
from collections import defaultdict
from contextlib import suppress

from tests.faults.cluster import STANDSTILL
from tests.faults.rules import burst_breaches, parallelism_breaches, rate_breaches
from tests.faults.workloads import Workload

_PERIOD = 200  # ms
_KEYS = {"one": (1, None), "five": (5, None), "paced": (None, 5), "both": (3, 8)}
_BURST = 30
_PROBE = b"probe"


class FlowControl(Workload):
    share = 0.04

    async def start(self):
        self._bursts = defaultdict(list)  # by key: when each was published, and its ids
        self._urls = [await self.run.receivers.listen(self._receive) for _ in range(2)]

    async def drive(self):
        await self.side_by_side(self._keep_publishing(key) for key in _KEYS)

    async def _keep_publishing(self, key):
        while await self.pace():
            kinds = self.random.choices(["ordinary", "refused"], [9, 1], k=_BURST)
            await self._burst(key, kinds)

    async def _burst(self, key, bodies):
        parallelism, rate = _KEYS[key]
        limits = [f"parallelism={parallelism}"] if parallelism else []
        limits += [f"rate={rate}", f"period={_PERIOD}ms"] if rate else []
        headers = {
            "Upstash-Flow-Control-Key": key,
            "Upstash-Flow-Control-Value": ", ".join(limits),
            "Upstash-Retry-Delay": "20",
        }
        items = [
            {"destination": self.random.choice(self._urls), "headers": headers, "body": body}
            for body in bodies
        ]
        published = time.monotonic()
        self._bursts[key].append((published, await self.publish(items)))

    async def _receive(self, arrival):
        if arrival.body == _PROBE:
            self._probes.append(arrival)
            if sum(probe.end is None for probe in self._probes) >= self._slots:
                self._full.set()
            await self._full.wait()
        await asyncio.sleep(self.random.uniform(0, 0.02))
        failing = arrival.body == b"refused" and not arrival.retried
        return self.run.mischief(0.02, hang=False) or (500 if failing else 200, arrival.mark)

    async def encore(self):
        """No slot has leaked if each key can still fill all of its slots at once."""
        for key, (parallelism, _) in _KEYS.items():
            if parallelism:
                self._slots, self._probes, self._full = parallelism, [], asyncio.Event()
                await self._burst(key, [_PROBE.decode()] * parallelism)
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._full.wait(), STANDSTILL)
                if not self._full.is_set():
                    self.blame(key, [f"only {len(self._probes)} of {parallelism} slots are left"])
                    self._full.set()

    async def check(self):
        arrivals = self.run.receivers.arrivals
        for key, (parallelism, rate) in _KEYS.items():
            stories = self.stories(id_ for _, ids in self._bursts[key] for id_ in ids)
            if parallelism:
                self.blame(key, parallelism_breaches(stories, arrivals, parallelism))
            if rate:
                self.blame(key, rate_breaches(stories, rate, _PERIOD))
                for published, ids in self._bursts[key]:
                    seen = [arrival for id_ in ids for arrival in arrivals.get(id_, ())]
                    self.blame(key, burst_breaches(published, seen, rate, _PERIOD))
        self.run.figure("messages under flow control", self.acknowledged)


workload = FlowControl
