"""Whether memory, file descriptors and the database level off under steady load"""

import asyncio
from statistics import median

from hookstash.core.units import MB
from tests.bench.loop import together
from tests.bench.report import Target, note, ratio, row
from tests.bench.traffic import Traffic

ONLY_WHEN_NAMED = True
RATE = 500
SAMPLES = 60
LEVEL = Target("levels off (at most 1.05)", high=1.05)


async def run(bench):
    seconds, retention = bench.size(1200, 60), bench.size("30s", "5s")
    note(f"{RATE} messages a second for {seconds} s, logs kept for {retention}")
    folder = bench.folder()
    env = {"HOOKSTASH_RETENTION_LOGS": retention}
    async with bench.hookstash(folder / "soak.db", env) as system, Traffic(system) as traffic:
        gauges = {
            ("resident", "MB"): system.resident_mb,
            ("file descriptors", ""): system.descriptors,
            ("database and WAL", "MB"): lambda: size_of(folder) / MB,
        }
        series = {key: [] for key in gauges}

        async def sample():
            for _ in range(SAMPLES):
                await asyncio.sleep(seconds / (SAMPLES + 1))
                for key, gauge in gauges.items():
                    series[key].append(gauge())

        load, _ = await together([traffic.steady(RATE, seconds), sample()])

    row("delivered", load.rate, "msg/s")
    row("latency, median", load.median, "ms")
    row("latency, 99th percentile", load.p99, "ms")
    third = SAMPLES // 3
    for (name, unit), values in series.items():
        middle, last = values[third:-third], values[-third:]
        row(f"{name}, middle third", middle, unit)
        row(f"{name}, last third", last, unit)
        ratio("  last against middle", median(last), median(middle), LEVEL)


def size_of(folder):
    return sum(file.stat().st_size for file in folder.iterdir())
