"""A running system under test, and what it costs the machine."""

import asyncio
import contextlib
from dataclasses import dataclass

import psutil

from hookstash.core.units import MB
from tests.bench.loop import together


@dataclass
class System:
    port: int
    token: str
    pids: list[int]
    signing_key: str = ""

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    def resident_mb(self):
        return self._total(lambda process: process.memory_info().rss) / MB

    def cpu_seconds(self):
        return self._total(lambda process: sum(process.cpu_times()[:2]))

    def descriptors(self):
        return self._total(psutil.Process.num_handles if psutil.WINDOWS else psutil.Process.num_fds)

    async def peak_resident_mb(self, work):
        """Awaits `work`, sampling memory meanwhile."""
        work = asyncio.ensure_future(work)
        samples = [self.resident_mb()]

        async def sample():
            while not work.done():
                await asyncio.sleep(0.02)
                samples.append(self.resident_mb())

        await together([work, sample()])
        return max(samples)

    def _total(self, measure):
        total = 0
        for process in family(self.pids):
            with contextlib.suppress(psutil.NoSuchProcess):
                total += measure(process)
        return total


def family(pids):
    """These processes and all that they started."""
    parents = [psutil.Process(pid) for pid in pids]
    return parents + [child for parent in parents for child in parent.children(recursive=True)]
