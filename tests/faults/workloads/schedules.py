"""Schedules that are due every minute: in real time, and then at jumps of the clock with kills."""

import asyncio

from hookstash.core.units import MINUTE
from tests.faults.cluster import STANDSTILL
from tests.faults.faults import sigkill
from tests.faults.rules import tick_breaches
from tests.faults.workloads import Workload
from tests.support.waiting import eventually

_SCHEDULES = [f"every-minute-{number}" for number in range(20)]
_FIRED = "SELECT count(DISTINCT schedule) FROM messages WHERE serial >= $1"


class Schedules(Workload):
    async def start(self):
        url = await self.run.receivers.listen(lambda arrival: 200)
        for id_ in _SCHEDULES:
            headers = {"Upstash-Cron": "* * * * *", "Upstash-Schedule-Id": id_}
            reply = await self.run.api.request("POST", f"/v2/schedules/{url}", headers=headers)
            assert reply.status == 201, reply

    async def encore(self):
        for _ in range(max(self.run.plan.kills // 10, 1) if self.run.plan.faults else 2):
            async with self.run.cluster.store() as store:
                before = await store.write(self._move_to_the_tick)
            if self.run.plan.faults:
                await asyncio.sleep(self.random.uniform(0, 0.1))
                await self.run.strike(sigkill)
            async with self.run.cluster.store() as store:
                await eventually(lambda: self._have_fired(store, before), STANDSTILL)  # noqa: B023
        for id_ in _SCHEDULES:
            await self.run.api.request("DELETE", f"/v2/schedules/{id_}")

    async def _move_to_the_tick(self, tx):
        tx.move_clock(tx.clock_offset + max(MINUTE - tx.now % MINUTE - 50, 0))
        tx.topics.add("schedules")  # so that every node goes for it at the same moment
        return tx.next_position()

    async def _have_fired(self, store, position):
        async with store.read() as db:
            return (await db.fetch(_FIRED, position))[0][0] == len(_SCHEDULES)

    async def check(self):
        fired = [story for story in self.run.history.values() if story.schedule]
        for id_ in _SCHEDULES:
            self.blame(id_, tick_breaches([story for story in fired if story.schedule == id_]))
        self.run.figure("cron firings", len(fired))


workload = Schedules
