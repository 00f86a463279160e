"""Pools whose worker is the server itself: batches to a consumer, and notices."""

import asyncio
import json

import jwt
import pytest


@pytest.fixture
def consume(server, receiver):
    async def set_up(*replies, count=3, **settings):
        url = receiver.reply("/batch", *replies or [200])
        consumer = {"url": url, "maxBatchSize": 3, "maxBatchWait": "1m"} | settings
        assert (await server.put("/ext/v1/pools/p", json={"consumer": consumer})).status == 200
        items = [{"destination": "pool://p", "body": str(number)} for number in range(count)]
        return [each["messageId"] for each in (await server.post("/v2/batch", json=items)).json()]

    return set_up


def bodies(request):
    return [message["body"] for message in request.json()["messages"]]


def saying(status, make):
    def answer(request):
        ids = [message["messageId"] for message in request.json()["messages"]]
        body = make(*ids)
        return status, {}, body if isinstance(body, bytes) else json.dumps({"outcomes": body})

    return answer


async def last_states(server, ids):
    await server.drain()
    return [(await server.states(id_))[-1] for id_ in ids]


async def test_a_batch_goes_when_it_is_full_or_old(server, receiver, consume):
    ids = await consume(count=7)
    await server.drain()
    assert [bodies(each) for each in receiver.requests] == [["0", "1", "2"], ["3", "4", "5"]]
    await server.jump("1m")
    assert await last_states(server, ids) == ["DELIVERED"] * 7
    await server.jump("1h")
    await server.drain()
    *_, last = receiver.requests
    assert (len(receiver.requests), last.json()["pool"], bodies(last)) == (3, "p", ["6"])
    claims = jwt.decode(last.headers["Upstash-Signature"], server.keys.current, ["HS256"])
    assert claims["sub"] == receiver.url + "/batch"


async def test_a_batch_is_bounded_in_bytes(server, receiver, consume):
    await consume(count=0)
    await server.post("/v2/batch", json=[{"destination": "pool://p", "body": "x" * 2_500_000}] * 2)
    [request] = await receiver.wait()
    assert len(request.json()["messages"]) == 1


@pytest.mark.parametrize(("status", "unnamed"), [(200, "DELIVERED"), (500, "RETRY")])
async def test_outcomes_override_the_status(server, consume, status, unnamed):
    def outcomes(a, b, c, d):
        actions = {
            a: {"action": "complete"},
            b: {"action": "retry", "delay": 30},
            c: {"action": "fail"},
        }
        return [{"messageId": id_} | action for id_, action in actions.items()]

    ids = await consume(saying(status, outcomes), count=4, maxBatchSize=4)
    assert await last_states(server, ids) == ["DELIVERED", "RETRY", "FAILED", unnamed]
    retry = (await server.events(ids[1]))[-1]
    assert retry.detail.next_attempt - retry.time == 30_000


@pytest.mark.parametrize(
    "outcomes",
    [
        lambda a, *_: [{"messageId": a, "action": "skip"}],
        lambda a, *_: [{"messageId": a, "action": "retry", "delay": "soon"}],
        lambda a, *_: [{"messageId": "msg_other", "action": "retry"}],
        lambda a, *_: {a: "retry"},
        lambda *_: b'{"outcomes": [{"messageId": "msg_',
    ],
)
async def test_malformed_outcomes_retry_the_batch_and_say_why(server, consume, outcomes):
    ids = await consume(saying(200, outcomes))
    assert await last_states(server, ids) == ["RETRY"] * 3
    assert "outcomes are malformed" in (await server.events(ids[2]))[-2].detail.error


@pytest.mark.parametrize("body", [b"OK", b'{"ok": true}', b"all outcomes were fine"])
async def test_a_reply_without_outcomes_completes_all(server, consume, body):
    assert await last_states(server, await consume((200, {}, body))) == ["DELIVERED"] * 3


async def test_parallelism_caps_open_batches_and_a_cancel_spares_the_rest(
    server, receiver, consume
):
    await consume(count=0, parallelism=2)
    released = receiver.hang("/batch")
    ids = [await server.publish("pool://p") for _ in range(9)]
    await receiver.wait(2)
    await server.delete(f"/v2/messages/{ids[0]}")
    await server.run_loops()
    assert len(receiver.requests) == server.node.dispatcher.slots.in_flight == 2
    released.set()
    assert await last_states(server, ids) == ["CANCELED"] + ["DELIVERED"] * 8
    assert server.node.dispatcher.slots.in_flight == 0


async def test_a_batch_that_a_shutdown_cuts_off_uses_no_retry(
    start_server, server, receiver, consume
):
    await consume(count=0)
    receiver.hang("/batch")
    await server.post("/v2/batch", json=[{"destination": "pool://p"}] * 3)
    await receiver.wait()
    await server.stop()
    receiver.reply("/batch", 200)
    await start_server()
    _, again = await receiver.wait(2)
    assert [message["attempt"] for message in again.json()["messages"]] == [1, 1, 1]


async def test_a_lease_that_was_just_taken_is_not_rescued(server, receiver, consume):
    await server.node.upkeep.stop()
    await consume()
    loops = {loop.name: loop for loop in server.node.upkeep.loops}
    attending = asyncio.ensure_future(loops["pools"].step())
    await asyncio.gather(attending, loops["leases"].step())  # in one commit, and in this order
    await server.drain()
    assert len(receiver.requests) == 1


async def test_notices_repeat_while_work_is_unclaimed(server, receiver):
    await server.put("/ext/v1/pools/p", json={"notify": [receiver.url], "notifyInterval": "1m"})
    for _ in range(2):
        await server.publish("pool://p")
        await server.drain()
    await server.jump("1m")
    await server.drain()
    await server.post("/ext/v1/claim", json={"pools": ["p"], "max": 2, "lease": "1h"})
    await server.jump("5m")
    await server.drain()
    assert [each.json() for each in receiver.requests] == [
        {"pool": "p", "ready": n} for n in (1, 2)
    ]
    assert "Upstash-Signature" in receiver.requests[0].headers
