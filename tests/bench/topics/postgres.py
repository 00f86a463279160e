"""Throughput on PostgreSQL, against SQLite"""

import secrets

import asyncpg

from tests.bench.errors import RunFailed
from tests.bench.report import at_least, note, ratio, row
from tests.support.postgres import Postgres

DURABLE = ["fsync", "synchronous_commit", "full_page_writes"]


async def run(bench):
    async def on_sqlite():
        async with bench.hookstash() as system:
            return await bench.throughput(system)

    async def on_postgres():
        # A cluster for each turn, so that its checkpoints and vacuums do not fall into SQLite's.
        with Postgres() as postgres:
            url = postgres.create_database()
            await require_durability(url)
            env = {"HOOKSTASH_SECURITY_SECRET_KEY": secrets.token_hex(16)}
            async with bench.hookstash(url, env) as system:
                return await bench.throughput(system)

    note(f"PostgreSQL shares the machine, with {', '.join(DURABLE)} on")
    rates = await bench.in_turns({"SQLite": on_sqlite, "PostgreSQL": on_postgres})
    for name, samples in rates.items():
        row(name, samples, "msg/s")
    ratio("PostgreSQL against SQLite", rates["PostgreSQL"], rates["SQLite"], at_least(0.5))


async def require_durability(url):
    connection = await asyncpg.connect(url)
    try:
        for setting in DURABLE:
            if await connection.fetchval(f"SHOW {setting}") != "on":
                raise RunFailed(f"PostgreSQL runs without {setting}, which would flatter it")
    finally:
        await connection.close()
