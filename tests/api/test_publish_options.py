"""The options that QStash does not have."""

import asyncio

import pytest
from standardwebhooks import Webhook, WebhookVerificationError


async def test_a_message_past_its_ttl_fails_and_calls_back(server, receiver):
    headers = {"Upstash-Forward-Hookstash-TTL": "1m"}  # as an SDK sends it
    id_ = await server.publish("pool://nobody", headers=headers, failure_callback=receiver.url)
    await server.jump("61s")
    [callback] = await receiver.wait()
    fate = (await server.get(f"/ext/v1/messages/{id_}")).json()
    assert (fate["error"], fate["dlqId"]) == ("EXPIRED", callback.json()["dlqId"])
    assert callback.json()["status"] == 0
    assert await server.states(id_) == ["CREATED", "ERROR", "FAILED"]


async def test_a_message_has_its_own_deduplication_window(server):
    options = {"headers": {"Hookstash-Deduplication-Window": "1d"}, "deduplication_id": "a"}
    await server.publish("stream://a", **options)
    for jump, status in (("23h", 202), ("2h", 201)):
        await server.jump(jump)
        assert (await server.try_publish("stream://a", **options)).status == status


async def test_a_final_callback_fires_only_at_the_end(server, receiver):
    options = {"callback": receiver.url + "/told", "retry_delay": 0}
    await server.publish(
        receiver.reply("/", 500, 200), headers={"Hookstash-Callback-On": "final"}, **options
    )
    await server.drain()
    assert [(each.json()["status"], each.json()["retried"]) for each in receiver.at("/told")] == [
        (200, 1)
    ]


async def test_an_idempotency_key_gets_the_first_reply(server, receiver):
    once = {"headers": {"Idempotency-Key": "order 7"}}
    replies = await asyncio.gather(*(server.try_publish(receiver.url, b"a", **once) for _ in "abc"))
    assert len({(reply.status, reply.body) for reply in replies}) == 1
    assert sum(reply.headers.get("X-Idempotent-Replay") == "hit" for reply in replies) == 2
    assert (await server.try_publish(receiver.url, b"b", **once)).status == 422
    await (await server.add_tenant()).publish(receiver.url, b"b", **once)
    await server.jump("25h")
    await server.publish(receiver.url, b"c", **once)
    await server.drain()
    assert sorted(each.body for each in receiver.requests) == [b"a", b"b", b"c"]
    long = await server.try_publish(receiver.url, headers={"Idempotency-Key": "x" * 256})
    assert "255 bytes" in long.error


async def test_an_sdks_batch_carries_the_key_on_its_items(server):
    item = {
        "destination": "stream://a",
        "headers": {"Upstash-Forward-Hookstash-Idempotency-Key": "k"},
    }
    first, second = [await server.post("/v2/batch", json=[item, item]) for _ in "ab"]
    assert (second.body, second.headers["X-Idempotent-Replay"]) == (first.body, "hit")


async def test_the_json_form(server, receiver):
    form = {
        "url": receiver.url,
        "body": {"n": [1, 2.50], "s": "é"},
        "headers": {"A": "1"},
        "method": "put",
    }
    assert (await server.post("/v2/publish", json=form)).status == 201
    await receiver.wait()
    await server.post("/v2/publish", json={"url": receiver.url, "body": "text", "delay": 0.001})
    as_json, as_text = await receiver.wait(2)
    assert (as_json.body.decode(), as_json.method) == ('{"n":[1,2.5],"s":"\\u00e9"}', "PUT")
    assert (as_json.headers["Content-Type"], as_json.headers["A"]) == ("application/json", "1")
    assert (as_text.body, "Content-Type" in as_text.headers) == (b"text", False)
    for bad, named in (
        ({"body": 1}, "non-empty destination"),
        ({"url": receiver.url, "retry": 1}, "retry"),
    ):
        assert named in (await server.post("/v2/publish", json=bad)).error


async def test_standard_webhooks_verify_with_either_secret(start_server, receiver):
    server = await start_server(signing={"standard_webhooks": True})
    keys = (await server.get("/v2/keys")).json()
    await server.publish(receiver.url, b'{"a": 1}')
    [request] = await receiver.wait()
    for name in ("currentWebhookSecret", "nextWebhookSecret"):
        assert Webhook(keys[name]).verify(request.body, dict(request.headers)) == {"a": 1}
    with pytest.raises(WebhookVerificationError):
        Webhook(keys["currentWebhookSecret"]).verify(b'{"a": 2}', dict(request.headers))


async def test_a_fate_can_be_waited_for(server, receiver):
    released = receiver.hang("/")
    id_ = await server.publish(receiver.url + "/")
    path = f"/ext/v1/messages/{id_}"
    waiting = asyncio.create_task(server.get(f"{path}?wait=30s"))
    await receiver.wait()
    await server.post(f"{path}/progress", data=b'{\n "percent": 80 }')
    now = (await server.get(f"{path}?wait=1ms")).json()
    assert now == {
        "messageId": id_,
        "state": "ACTIVE",
        "done": False,
        "attempts": 1,
        "progress": {"percent": 80},
    }
    released.set()
    fate = (await waiting).json()
    assert (fate["state"], fate["done"], fate["result"]["status"]) == ("DELIVERED", True, 200)
    assert (await server.post(f"{path}/progress", json={})).status == 409
    assert [each["state"] for each in (await server.get("/v2/logs")).json()["logs"]] == [
        "DELIVERED",
        "ACTIVE",
        "CREATED",
    ]


async def test_bad_progress_and_waits_are_named(server):
    path = f"/ext/v1/messages/{await server.publish('pool://p')}"
    for body in (b"[1]", b'{"a":"%s"}' % (b"x" * 4096), b'{"a":"\xff"}', b"{"):
        assert (await server.post(f"{path}/progress", data=body)).status == 400
    for query in ("wait=61s", "wait=soon", "wiat=1s"):
        assert "wait" in (await server.get(f"{path}?{query}")).error
    assert (await server.get("/ext/v1/messages/msg_none")).status == 404
