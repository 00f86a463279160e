"""What comes back, and what follows from it: retries, callbacks and the DLQ."""

import asyncio
from base64 import b64decode, b64encode

import pytest

from hookstash.core.units import KB
from hookstash.delivery.http import connection
from tests.support.receiver import Receiver
from tests.support.waiting import eventually


async def waits(server, message):
    events = await server.events(message)
    return [e.detail.next_attempt - e.time for e in events if e.state == "RETRY"]


async def test_default_backoff_then_the_dlq(server, receiver):
    message = await server.publish(receiver.reply("/a", 500), deduplication_id="a")
    for _ in range(3):
        await server.drain()
        await server.jump("31m")

    assert await server.ended(message) == "FAILED"
    assert [request.headers["Upstash-Retried"] for request in receiver.requests] == list("0123")
    assert len({request.headers["Upstash-Signature"] for request in receiver.requests}) == 4
    assert [wait // 1000 for wait in await waits(server, message)] == [12, 148, 1808]
    attempt = ["ACTIVE", "ERROR"]
    assert await server.states(message) == ["CREATED", *[*attempt, "RETRY"] * 3, *attempt, "FAILED"]


async def test_a_dead_letter_still_counts_as_a_duplicate(server, receiver):
    options = {"retries": 3, "retry_delay": 0, "deduplication_id": "a"}
    assert (
        await server.ended(await server.publish(receiver.reply("/a", 500), **options)) == "FAILED"
    )
    assert (await server.try_publish(f"{receiver.url}/a", **options)).status == 202
    assert len(receiver.requests) == 4


async def test_retry_after_beats_the_expression(server, receiver):
    url = receiver.reply("/a", (429, {"Retry-After": "90"}, b""), 500)
    message = await server.publish(url, retry_delay="7000 * retried")
    await server.drain()
    await server.jump("90s")
    await server.drain()
    assert (await waits(server, message))[:2] == [90_000, 7000]


async def test_a_non_retryable_reply_ends_it_at_once(server, receiver):
    url = receiver.reply("/a", (489, {"Upstash-NonRetryable-Error": "true"}, b""))
    message = await server.publish(url, failure_callback=f"{receiver.url}/failed")
    [report] = await receiver.wait(1, "/failed")
    assert (report.json()["status"], report.json()["retried"]) == (489, 0)
    assert await server.states(message) == ["CREATED", "ACTIVE", "ERROR", "FAILED"]


async def test_a_redirect_fails_and_is_named(server, receiver):
    url = receiver.reply("/a", (302, {"Location": "/login?next=secret"}, b""))
    message = await server.publish(url, retries=0)
    assert await server.ended(message) == "FAILED"
    error = (await server.events(message))[-1].detail.error
    assert error == "302 Found: the redirect to /login is not followed"
    assert receiver.at("/login") == []


async def test_a_timeout_is_reported_with_status_0(server, receiver):
    receiver.hang("/a")
    await server.publish(
        f"{receiver.url}/a", timeout="50ms", retries=0, callback=f"{receiver.url}/cb"
    )
    [report] = await receiver.wait(1, "/cb")
    assert [report.json()[field] for field in ("status", "header", "body")] == [0, {}, ""]


async def test_a_callback_reports_the_attempt(server, receiver):
    url = receiver.reply("/a", (201, {"x-reply": "1"}, "华语".encode()))
    message = await server.publish(
        url,
        b"\xff",
        forward_x_mine="1",
        callback=f"{receiver.url}/cb?q=%2F",
        callback_method="PUT",
        callback_forward_x_theirs="2",
    )
    [request] = await receiver.wait(1, "/cb")

    assert (request.method, request.target) == ("PUT", "/cb?q=%2F")
    assert request.headers["Content-Type"] == "application/json"
    assert (request.headers["X-Theirs"], request.headers.get("X-Mine")) == ("2", None)
    assert request.headers["Upstash-Message-Id"] != message
    report, created = request.json(), (await server.events(message))[0].time
    assert report.pop("header")["X-Reply"] == ["1"]
    assert report == {
        "status": 201,
        "body": b64encode("华语".encode()).decode(),
        "retried": 0,
        "maxRetries": 3,
        "sourceMessageId": message,
        "url": url,
        "method": "POST",
        "sourceHeader": {"X-Mine": ["1"]},
        "sourceBody": "/w==",
        "notBefore": created,
        "createdAt": created,
        "callerIP": "127.0.0.1",
    }


async def test_every_attempt_is_called_back_and_success_spares_the_failure_callback(
    server, receiver
):
    await server.publish(
        receiver.reply("/a", 500, 200),
        retry_delay=0,
        callback=f"{receiver.url}/cb",
        failure_callback=f"{receiver.url}/failed",
    )
    await server.drain()
    reports = sorted((r.json()["retried"], r.json()["status"]) for r in receiver.at("/cb"))
    assert (reports, receiver.at("/failed")) == ([(0, 500), (1, 200)], [])


async def test_a_failure_callback_has_its_own_delay_and_retries(server, receiver):
    await server.publish(
        receiver.reply("/a", 500),
        retries=0,
        failure_callback=receiver.reply("/failed", 500),
        failure_callback_delay="1h",
        failure_callback_retries=2,
        failure_callback_retry_delay=0,
    )
    await server.drain()
    assert receiver.at("/failed") == []

    await server.jump("1h")
    await server.drain()
    assert len(receiver.at("/failed")) == 3
    assert receiver.at("/failed")[0].json()["dlqId"]


async def test_the_log_keeps_less_of_a_response_than_a_callback_gets(start_server, receiver):
    server = await start_server(limits={"body": "1KB", "response": "8KB", "logged_response": "2KB"})
    url = receiver.reply("/a", (200, {}, b"x" * 20 * KB))
    message = await server.publish(url, callback=f"{receiver.url}/cb")
    [report] = await receiver.wait(1, "/cb")
    assert len(b64decode(report.json()["body"])) == 8 * KB
    assert len((await server.events(message))[-1].detail.response.body) == 2 * KB


async def test_a_callback_waits_for_a_slowly_streamed_body(server, receiver, monkeypatch):
    monkeypatch.setattr(connection, "BODY_TIME", 0)
    go_on = asyncio.Event()

    async def stream(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\nab")
        await go_on.wait()
        writer.write(b"cd")
        writer.close()

    async with await asyncio.start_server(stream, "127.0.0.1") as slow:
        url = f"http://127.0.0.1:{slow.sockets[0].getsockname()[1]}"
        await server.publish(url, callback=f"{receiver.url}/cb")
        assert await server.ended(await server.publish(url)) == "DELIVERED"
        go_on.set()
        [report] = await receiver.wait(1, "/cb")
    assert b64decode(report.json()["body"]) == b"abcd"


async def test_a_denied_address_fails_without_being_dialled(start_server, receiver):
    server = await start_server(delivery={"deny": ["127.0.0.0/8"]})
    message = await server.publish(receiver.url, retries=0)
    assert await server.ended(message) == "FAILED"
    assert "delivery.deny" in (await server.events(message))[-1].detail.error
    assert receiver.requests == []


async def test_a_retry_that_fell_due_while_the_server_was_down_keeps_its_count(
    start_server, receiver
):
    server = await start_server()
    await server.publish(receiver.reply("/a", 500, 200), retry_delay=60_000)
    await server.drain()
    await server.stop()
    stopped = await start_server(delivery={"enabled": False})
    await stopped.jump("5m")
    await stopped.stop()

    await start_server()
    assert (await receiver.wait(2))[1].headers["Upstash-Retried"] == "1"


async def test_a_message_that_is_cut_off_again_and_again_still_ends(start_server, receiver):
    receiver.hang("/a")
    for start in range(3):
        server = await start_server(delivery={"max_interruptions": 2})
        if not start:
            message = await server.publish(f"{receiver.url}/a", retries=0)
        await receiver.wait(start + 1)
        await server.stop()

    server = await start_server()
    assert {request.headers["Upstash-Retried"] for request in receiver.requests} == {"0"}
    assert "delivery.max_interruptions" in (await server.events(message))[-1].detail.error


@pytest.mark.parametrize("through", ["origin", "queues", "keys"])
async def test_a_host_that_hangs_holds_only_its_share(start_server, receiver, through):
    server = await start_server(delivery={"max_in_flight": 8})
    async with Receiver() as dead:
        dead.hang("/")
        for n in range(20):
            options = {
                "origin": {},
                "queues": {"queue": f"q{n}"},
                "keys": {"flow_control_key": f"k{n}", "flow_control_value": "parallelism=5"},
            }
            await server.publish(dead.url, **options[through])
        await dead.wait(4)

        for _ in range(10):
            await server.publish(receiver.url)
        await receiver.wait(10)
        assert len(dead.requests) == 4


async def test_freed_slots_go_round_the_tenants_and_waiting_is_no_timeout(start_server, receiver):
    server = await start_server(delivery={"max_in_flight": 1})
    other = await server.add_tenant()
    released = receiver.hang("/first")
    await server.publish(f"{receiver.url}/first")
    for client, name in [(server, "a")] * 3 + [(other, "b")] * 3:
        await client.publish(f"{receiver.url}/{name}", timeout="20s", retries=0)
    await server.jump("1h")

    released.set()
    await eventually(lambda: len(receiver.requests) == 7)
    assert "".join(request.path[1] for request in receiver.requests) == "fbababa"
