"""Throughput and memory with many messages delayed or paused, and as many logged"""

from functools import partial

from tests.bench import fill
from tests.bench.report import at_least, at_most, note, ratio, row


async def run(bench):
    async def measure(database):
        async with bench.hookstash(database) as system:
            return await bench.throughput(system), system.resident_mb()

    count = bench.size(1_000_000, 10_000)
    note(f"Filling one database with {count:,} of each, and one with a tenth of that")
    tenth, full = await fill.backlog(bench, count // 10), await fill.backlog(bench, count)
    databases = {"empty": None, "a tenth": tenth.database, "full": full.database}
    results = await bench.in_turns(
        {name: partial(measure, database) for name, database in databases.items()}
    )
    rates = {name: [rate for rate, _ in turns] for name, turns in results.items()}
    memory = {name: [resident for _, resident in turns] for name, turns in results.items()}

    for name in databases:
        row(f"throughput, {name}", rates[name], "msg/s")
    ratio("  full against empty", rates["full"], rates["empty"], at_least(0.8))
    for name in databases:
        row(f"resident after a restart and load, {name}", memory[name], "MB")
    ratio("  full against a tenth", memory["full"], memory["a tenth"], at_most(1.2))
    row("resident after filling, a tenth", tenth.resident_mb, "MB")
    row("resident after filling, full", full.resident_mb, "MB")
    ratio("  full against a tenth", full.resident_mb, tenth.resident_mb, at_most(1.2))
