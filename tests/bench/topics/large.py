"""Memory while messages of 10 MB are published over 64 connections and delivered"""

from time import perf_counter

from hookstash.core.units import GB, MB
from tests.bench.report import at_most, row
from tests.bench.traffic import Traffic


async def run(bench):
    count = bench.size(500, 20)
    peaks, speeds = [], []
    for _ in range(bench.rounds):
        async with bench.hookstash() as system, Traffic(system) as traffic:
            started = perf_counter()
            peaks.append(await system.peak_resident_mb(traffic.flood(count, size=10 * MB)))
            speeds.append(10 * count / (perf_counter() - started))
    row(f"peak resident, {count} messages", peaks, "MB", at_most(GB / MB))
    row("publish to arrival", speeds, "MB/s")
