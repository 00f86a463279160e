"""Start-up time and resident memory"""

from time import perf_counter

from tests.bench.report import at_most, row
from tests.support.process import ServerProcess


async def run(bench):
    first, again, idle, loaded = [], [], [], []
    for _ in range(bench.rounds):
        database = bench.folder() / "footprint.db"
        first.append(start_up(database))
        again.append(start_up(database))
        async with bench.hookstash() as system:
            idle.append(system.resident_mb())
            await bench.throughput(system)
            loaded.append(system.resident_mb())
    row("start until ready, new database", first, "s", at_most(1))
    row("start until ready, existing database", again, "s", at_most(1))
    row("resident when idle", idle, "MB", at_most(150))
    row("resident after load", loaded, "MB", at_most(150))


def start_up(database):
    started = perf_counter()
    with ServerProcess("serve", "--db", str(database)):
        return perf_counter() - started
