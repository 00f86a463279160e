"""Bodies are let go at once. The garbage collector counts objects, and runs too late for them."""

import gc
import tracemalloc

import pytest

from hookstash.core.units import MB

BODY = b"x" * MB
BLOCKED = "http://app.test/"  # tests deliver to loopback alone, so this fails without being dialled


@pytest.fixture
def held():
    """Gives the bytes that are still allocated, cycles included."""
    gc.collect()
    gc.disable()
    tracemalloc.start()
    yield lambda: sum(
        trace.size for trace in tracemalloc.take_snapshot().traces if trace.size > MB // 2
    )
    tracemalloc.stop()
    gc.enable()


async def test_no_body_outlives_its_message(server, receiver, held):
    good, bad = receiver.url, receiver.reply("/bad", 500)
    again = {"retries": 1, "retry_delay": 0, "failure_callback": good}
    for _ in range(6):
        await server.publish(good, BODY)
        await server.publish(good, BODY, queue="q")
        await server.publish(bad, BODY, **again)
        await server.publish(BLOCKED, BODY, retries=0)
        await server.publish("pool://p", BODY)
        await server.post("/ext/v1/claim", json={"pools": ["p"]})
        assert (await server.try_publish(good, BODY, delay="soon")).status == 400
        assert (await server.try_publish("no-such-group", BODY)).status == 404
        await server.drain()
        receiver.requests.clear()
    await server.store.probe()
    assert held() < 5 * MB  # an idle connection may keep its last request
