"""Stream readers that lose their node, or hang up, and resume on any other."""

import asyncio
from contextlib import suppress

import aiohttp

from hookstash.core.events import FINAL
from tests.faults.rules import stream_breaches
from tests.faults.workloads import Workload
from tests.support.credentials import TOKEN
from tests.support.stream import Stream

_READERS = 3


class Streams(Workload):
    share = 0.03

    async def start(self):
        self._ids, self._connections = [], 0
        self._frames = [[] for _ in range(_READERS)]
        self._url = await self.run.receivers.listen(lambda arrival: 200 if arrival.retried else 500)
        for frames in self._frames:
            self.run.stack.callback(asyncio.create_task(self._read(frames)).cancel)

    async def drive(self):
        await self.side_by_side(self._keep_publishing() for _ in range(3))

    async def _keep_publishing(self):
        headers = {"Upstash-Label": "watched", "Upstash-Retry-Delay": "10"}
        while await self.pace():
            urls = self.random.choices([self._url, "stream://news"], k=5)
            ids = await self.publish([{"destination": url, "headers": headers} for url in urls])
            self._ids += ids

    async def _read(self, frames):
        last_id = "0"
        while True:
            url = f"{self.run.api.any_url()}/ext/v1/stream?label=watched"
            headers = {"Authorization": f"Bearer {TOKEN}", "Last-Event-ID": last_id}
            with suppress(aiohttp.ClientError, TimeoutError):
                async with self.run.api.session.get(url, headers=headers) as response:
                    stream = Stream(response)
                    self._connections += 1
                    for _ in range(self.random.randint(1, 400)):
                        if not (event := await stream.next()):
                            break
                        frames.append(
                            ("gap", "") if event == "gap" else (event["messageId"], event["state"])
                        )
                        last_id = stream.last_id
            await asyncio.sleep(0.05)

    async def settled(self):
        ended = ({id_ for id_, state in frames if state in FINAL} for frames in self._frames)
        return all(each >= set(self._ids) for each in ended)

    async def check(self):
        for number, frames in enumerate(self._frames):
            self.blame(f"reader {number}", stream_breaches(self.stories(self._ids), frames))
        self.run.figure("events that each stream reader saw", len(self._frames[0]))
        self.run.figure("stream connections", self._connections)


workload = Streams
