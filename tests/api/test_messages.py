"""Getting, cancelling and hurrying messages, and reading their logs."""

import asyncio
from base64 import b64decode
from hashlib import sha256

import pytest

from tests.support.counts import wrong_counts

LATER = {"delay": "1h"}


async def logs(client, query=""):
    reply = await client.get(f"/v2/logs{query}")
    assert reply.status == 200, reply
    return reply.json()["logs"]


async def test_a_message_reads_back_as_it_was_published(server):
    headers = {"Content-Type": "text/plain", "upstash-forward-x-my-HEADER": "a, b", "X-Not": "1"}
    flow = {"flow_control_key": "k", "flow_control_value": "parallelism=2"}
    id_ = await server.publish(
        "https://example.com", "é", headers=headers, label="a,b", retries=0, **flow, **LATER
    )
    message = (await server.get(f"/v2/messages/{id_}")).json()
    assert message.pop("notBefore") - message.pop("createdAt") == 3_600_000
    assert message == {
        "messageId": id_,
        "url": "https://example.com",
        "method": "POST",
        "maxRetries": 0,
        "header": {"Content-Type": ["text/plain"], "X-My-Header": ["a, b"]},
        "body": "é",
        "callerIP": "127.0.0.1",
        "callerIp": "127.0.0.1",
        "label": "a",
        "labels": ["a", "b"],
        "flowControlKey": "k",
        "parallelism": 2,
        "period": 1,
    }


async def test_a_delivered_message_stays_readable_for_a_minute(server, receiver):
    id_ = await server.publish(receiver.url, b"\xff")
    await server.ended(id_)
    assert (await server.get(f"/v2/messages/{id_}")).json()["bodyBase64"] == "/w=="
    assert (await server.delete("/v2/messages")).json() == {"cancelled": 0}
    await server.jump("61s")
    assert (await server.get(f"/v2/messages/{id_}")).error == f"message {id_} not found"


async def test_a_cancelled_message_is_gone_and_calls_nobody(server, receiver):
    id_ = await server.publish(receiver.url, callback=receiver.url, **LATER)
    reply = await server.delete(f"/v2/messages/{id_}")
    assert (reply.status, reply.json()) == (202, {"cancelled": 1})
    assert (await server.delete(f"/v2/messages/{id_}")).status == 404
    assert (await server.get(f"/v2/messages/{id_}")).status == 404
    await server.jump("2h")
    await server.drain()
    assert receiver.requests == []
    assert await server.states(id_) == ["CREATED", "CANCEL_REQUESTED", "CANCELED"]


async def test_cancelling_in_flight_ignores_the_answer(server, receiver):
    released = receiver.hang("/")
    id_ = await server.publish(receiver.url + "/")
    await receiver.wait()
    assert (await server.delete(f"/v2/messages/{id_}")).status == 202
    released.set()
    await server.drain()
    assert (await server.states(id_))[-1] == "CANCELED"


async def test_run_now_ends_a_delay_and_a_backoff(server, receiver):
    id_ = await server.publish(receiver.reply("/", 500, 200), **LATER)
    for _ in range(2):
        assert (await server.post(f"/v2/messages/{id_}/retry")).status == 200
        await server.drain()
    assert [each.headers["Upstash-Retried"] for each in receiver.requests] == ["0", "1"]
    assert (await server.post(f"/v2/messages/{id_}/retry")).status == 404


async def test_run_now_keeps_a_queues_order(server, receiver):
    await server.post("/v2/queues", json={"queueName": "q", "paused": True})
    id_ = await server.publish(receiver.url, queue="q")
    assert (await server.post(f"/v2/messages/{id_}/retry")).status == 400


async def test_every_filter_picks_its_own_message(server):
    await server.post("/v2/queues", json={"queueName": "q", "paused": True})
    await server.post("/v2/topics/g/endpoints", json={"endpoints": [{"url": "https://g.test"}]})
    await server.publish("https://other.test/a?ids=1", label="Red", **LATER)
    await server.jump("1m")
    cases = {
        "url=https://a.test/a?ids=1,2": ("https://a.test/a?ids=1,2", LATER),
        "host=B.test:8443": ("https://b.test:8443/", LATER),
        "path=/c": ("https://a.test/c?x", LATER),
        "label=x&label=red": ("https://a.test", {"label": "blue,red"} | LATER),
        "queueName=none,q": ("https://a.test", {"queue": "q"}),
        "topicName=g": ("g", LATER),
        "flowControlKey=k": (
            "https://a.test",
            {"flow_control_key": "k", "flow_control_value": "rate=1"} | LATER,
        ),
    }
    for query, (destination, options) in cases.items():
        assert (await server.try_publish(destination, **options)).status == 201
        assert len(await logs(server, f"?{query}")) == 1, query
        assert (await server.delete(f"/v2/messages?{query}")).json() == {"cancelled": 1}, query
    first = (await logs(server))[-1]["time"]
    for query, count in ((f"fromDate={first + 1}", 0), ("callerIp=::2", 0), (f"toDate={first}", 1)):
        assert (await server.delete(f"/v2/messages?{query}")).json() == {"cancelled": count}


@pytest.mark.parametrize(
    ("path", "body", "named"),
    [
        ("?lable=a", None, "did you mean label"),
        ("", {"messageId": ["x"]}, "did you mean messageIds"),
        ("?label=", None, "label is empty"),
        ("?messageIds=", None, "messageIds is empty"),
        ("?fromDate=yesterday", None, "fromDate"),
        ("?count=0", None, "count"),
        ("/", None, "the id is empty"),
        ("", ["msg_1"], "invalid request body"),
    ],
)
async def test_a_mistake_never_cancels_everything(server, path, body, named):
    id_ = await server.publish("https://example.com", **LATER)
    reply = await server.delete(f"/v2/messages{path}", **({"json": body} if body else {}))
    assert (reply.status, named in reply.error) == (400, True), reply
    for empty in ([], None):
        assert (await server.delete("/v2/messages", json={"messageIds": empty})).json()[
            "cancelled"
        ] == 0
    assert await server.states(id_) == ["CREATED"]


async def test_ids_from_the_query_and_the_body_add_up(server):
    a, b, c = [await server.publish("https://example.com", **LATER) for _ in range(3)]
    reply = await server.delete(f"/v2/messages?messageIds={a},msg_x", json={"messageIds": [b, a]})
    assert reply.json() == {"cancelled": 2}
    assert await server.states(c) == ["CREATED"]


async def test_a_large_cancel_works_in_batches_between_publishes(server):
    item = {
        "destination": "https://example.com",
        "headers": {"Upstash-Delay": "1h", "Upstash-Label": "old"},
    }
    await server.post("/v2/batch", json=[item] * 1050)
    sizes = []
    server.store.observers.append(lambda commit: sizes.append(len(commit.events)))
    assert (await server.delete("/v2/messages?count=50")).json() == {"cancelled": 50}
    cancel, kept = await asyncio.gather(
        server.delete("/v2/messages?label=old&count=100"),  # the JS SDK's count for "all"
        server.publish("https://example.com", **LATER),
    )
    assert cancel.json() == {"cancelled": 1000}
    assert max(sizes) <= 401
    assert await server.states(kept) == ["CREATED"]
    async with server.store.read() as db:
        assert await wrong_counts(db) == []


async def test_a_failure_logs_four_entries_with_the_response(server, receiver):
    url = receiver.reply("/", (418, {"x-why": "tea"}, b"no"))
    id_ = await server.publish(url, b"hi", retries=0, retry_delay="5")
    await server.ended(id_)
    page = (await server.get("/v2/events")).json()
    assert page["events"] == page["logs"]
    assert [each["state"] for each in page["logs"]] == ["FAILED", "ERROR", "ACTIVE", "CREATED"]
    assert {(b64decode(each["body"]), each["retryDelayExpr"]) for each in page["logs"]} == {
        (b"hi", "5")
    }
    error = page["logs"][1]
    assert (error["responseStatus"], b64decode(error["responseBody"])) == (418, b"no")
    assert error["responseHeader"]["X-Why"] == ["tea"]
    assert len(await logs(server, "?state=IN_PROGRESS")) == 2
    assert "state must be one of" in (await server.get("/v2/logs?state=LOST")).error


async def test_pages_of_logs_leave_no_gap(server):
    ids = [await server.publish("https://example.com", **LATER) for _ in range(7)]
    for order, expected in (("latestFirst", ids[::-1]), ("earliestFirst", ids)):
        seen, cursor = [], ""
        while cursor is not None:
            page = (await server.get(f"/v2/logs?count=3&order={order}&cursor={cursor}")).json()
            seen += [each["messageId"] for each in page["logs"]]
            cursor = page.get("cursor")
        assert seen == expected
    first = (await logs(server))[-1]["time"]
    assert await logs(server, f"?cursor={first - 1}") == []
    assert len(await logs(server, f"?cursor={first + 60_000}")) == 7


async def test_redacted_fields_reach_only_the_receiver(server, receiver):
    headers = {"Upstash-Forward-Secret": "hush", "Upstash-Forward-Open": "shown"}
    options = {"redact_fields": "body, header[secret]", "retries": 0, "callback": receiver.url}
    id_ = await server.publish(receiver.reply("/bad", 500), b"hush", headers=headers, **options)
    await server.drain()
    marker = "REDACTED:" + sha256(b"hush").hexdigest()
    message = (await server.get(f"/v2/messages/{id_}")).json()
    [letter] = (await server.get("/v2/dlq")).json()["messages"]
    for shown in (message, letter):
        assert (shown["body"], shown["header"]) == (marker, {"Secret": [marker], "Open": ["shown"]})
    assert {b64decode(each["body"])[:9] for each in await logs(server)} == {b"REDACTED:"}

    await server.post(f"/v2/dlq/retry/{letter['dlqId']}")
    for request in await receiver.wait(2, "/bad"):
        assert (request.body, request.headers["Secret"]) == (b"hush", "hush")
