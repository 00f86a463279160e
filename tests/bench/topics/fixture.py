"""What the pytest fixture costs"""

from time import perf_counter

from hookstash.remote import Client
from hookstash.testing import DevServer
from tests.bench.errors import RunFailed
from tests.bench.report import at_most, row


def run(bench):
    starts, resets, days = [], [], []
    for _ in range(bench.rounds):
        began = perf_counter()
        with DevServer(set_environ=False) as server:
            starts.append(perf_counter() - began)
            client, inbox = Client(server.url, server.token), server.inbox()
            for _ in range(5):
                client.call(
                    "POST", f"/v2/schedules/{inbox.url}", headers={"Upstash-Cron": "@hourly"}
                )
                days.append(timed(server.advance, "1d"))
                if len(inbox.requests()) != 24:
                    raise RunFailed("a day of hourly cron did not give 24 requests")
                resets.append(1000 * timed(server.reset))
    row("start", starts, "s", at_most(1))
    row("reset", resets, "ms", at_most(20))
    row("advance through a day of hourly cron", days, "s", at_most(1))


def timed(function, *args):
    began = perf_counter()
    function(*args)
    return perf_counter() - began
