"""What is published, and what arrives."""

import asyncio
import gzip
import json
import time
from base64 import b64encode
from contextlib import closing
from email import message_from_bytes
from email.utils import parsedate_to_datetime
from urllib.parse import quote

import jwt
import pytest
from qstash import Receiver as Verifier

from hookstash.core.units import KB, MB


def claims(request, key):
    return jwt.decode(request.headers["Upstash-Signature"], key, ["HS256"], {"verify_aud": False})


async def nothing_was_stored(server):
    async with server.store.read() as db:
        return not await db.fetch("SELECT 1 FROM messages")


async def test_a_delivery_has_exactly_these_headers(server, receiver):
    reply = await server.try_publish(
        f"{receiver.url}/a",
        b"{}",
        headers={"Content-Type": "application/json", "X-A": "1"},
        forward_authorization="Basic eDp5",
    )
    [request] = await receiver.wait()

    message_id = reply.json()["messageId"]
    assert (reply.status, reply.json()) == (
        201,
        {"messageId": message_id, "url": f"{receiver.url}/a"},
    )
    assert dict(request.headers) == {
        "Host": f"127.0.0.1:{receiver.port}",
        "Content-Length": "2",
        "Content-Type": "application/json",
        "Authorization": "Basic eDp5",
        "User-Agent": "Upstash-QStash",
        "Upstash-Message-Id": message_id,
        "Upstash-Retried": "0",
        "Upstash-Caller-Ip": "127.0.0.1",
        "Upstash-Region": "EU-CENTRAL-1",
        "Upstash-Signature": request.headers["Upstash-Signature"],
    }


async def test_a_publish_is_answered_alike_on_any_kind_of_connection(server):
    for version, connection in [("1.1", "keep-alive"), ("1.1", "close"), ("1.0", "close")]:
        request = (
            f"POST /v2/publish/pool://p HTTP/{version}\r\nHost: x\r\nConnection: {connection}\r\n"
            f"Authorization: Bearer {server.token}\r\n\r\n"
        )
        reader, writer = await asyncio.open_connection(*server.url[len("http://") :].split(":"))
        with closing(writer):
            for _ in range(1 if connection == "close" else 2):
                writer.write(request.encode())
                status, _, rest = (await reader.readuntil(b"\r\n\r\n")).partition(b"\r\n")
                headers = message_from_bytes(rest)
                body = await reader.readexactly(int(headers["Content-Length"]))
                assert status.decode() == f"HTTP/{version} 201 Created"
                assert headers["Content-Type"] == "application/json"
                assert abs(parsedate_to_datetime(headers["Date"]).timestamp() - time.time()) < 60
                assert json.loads(body)["url"] == "pool://p"
            assert connection != "close" or await reader.read() == b""


async def test_bodies_arrive_as_the_same_bytes(server, receiver):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    cases = [
        ('{ "a" :\t"é" }\n'.encode(), {}),
        (bytes(range(256)), {}),
        (b"", {}),
        (b'{"a":1}', form),
        (gzip.compress(b"x" * 100), {"Content-Encoding": "gzip"}),
    ]
    for number, (body, headers) in enumerate(cases):
        await server.publish(f"{receiver.url}/{number}", body, headers=headers)
        [request] = await receiver.wait(1, f"/{number}")
        assert request.body == body
        assert request.headers.get("Content-Type") == headers.get("Content-Type")

    verifier = Verifier(server.keys.current, server.keys.next)
    for request in (receiver.requests[0], receiver.requests[2]):
        signature, url = request.headers["Upstash-Signature"], receiver.url + request.target
        verifier.verify(signature=signature, body=request.body.decode(), url=url)


async def test_the_destination_is_kept_as_published(server, receiver):
    targets = ["/a%3Ab?t=x%2Fy&p=%25", "", "//a/./b/", "/%0A", "/a?b=1&&b=+&c", "/Publish/V2"]
    for number, target in enumerate(targets):
        await server.publish(receiver.url + target)
        request = (await receiver.wait(number + 1))[-1]
        assert request.target == (target or "/")
        assert claims(request, server.keys.current)["sub"] == receiver.url + target


@pytest.mark.parametrize("password", ["(]p", "a@b", "℀"])
async def test_any_password_can_stand_in_a_destination(server, receiver, password):
    url = receiver.url.replace("://", f"://u:{password}@") + "/a?b=@c/d"
    assert (await server.post("/v2/batch", json=[{"destination": url}])).status == 201
    [request] = await receiver.wait()
    assert (
        request.headers["Authorization"] == f"Basic {b64encode(f'u:{password}'.encode()).decode()}"
    )
    found = await server.get(f"/v2/logs?host=127.0.0.1:{receiver.port}&path=/a")
    assert {event["url"] for event in found.json()["events"]} == {url}


async def test_mangled_destinations_are_repaired(server, receiver):
    url = f"{receiver.url}/a?b=%2F"
    for given in (quote(url, safe=""), url.replace("://", ":/")):
        assert (await server.try_publish(given)).json()["url"] == url


async def test_options_and_the_token_in_the_query_are_consumed(server, receiver):
    query = f"z=1&upstash-method=PUT&qstash_token={server.token}&upstash-forward-x-a=b%20c&a=%2F"
    await server.using(None).publish(
        f"{receiver.url}/a?{query}", method="PATCH", header_forward="true"
    )
    [request] = await receiver.wait()
    assert (request.method, request.target) == ("PATCH", "/a?z=1&a=%2F")
    assert request.headers["X-A"] == "b c"


async def test_forwarding_every_header_never_passes_on_our_token(server, receiver):
    await server.publish(f"{receiver.url}/ours", header_forward="true", headers={"X-A": "1"})
    await server.publish(
        f"{receiver.url}/theirs?qstash_token={server.token}",
        header_forward="true",
        headers={"Authorization": "Bearer theirs"},
    )
    [ours], [theirs] = await receiver.wait(1, "/ours"), await receiver.wait(1, "/theirs")
    assert (ours.headers["X-A"], ours.headers.get("Authorization")) == ("1", None)
    assert theirs.headers["Authorization"] == "Bearer theirs"


async def test_a_forwarded_header_cannot_pose_as_ours(server, receiver):
    message = await server.publish(
        receiver.url, forward_upstash_message_id="msg_other", forward_user_agent="my-app"
    )
    [request] = await receiver.wait()
    assert request.headers.getall("Upstash-Message-Id") == [message]
    assert request.headers.getall("User-Agent") == ["my-app"]


async def test_long_and_non_ascii_headers_go_both_ways(server, receiver):
    long = "v" * 12 * KB
    message = await server.publish(
        receiver.reply("/a", (200, {"X-Long": long}, b"")),
        forward_x_long=long,
        forward_x_name="é华",
    )
    assert await server.ended(message) == "DELIVERED"
    [request] = receiver.requests
    assert (request.headers["X-Long"], request.headers["X-Name"]) == (long, "é华")
    assert ("X-Long", long) in (await server.events(message))[-1].detail.response.headers


@pytest.mark.parametrize(("delay", "seconds"), [("250ms", 0.25), ("0.1s", 0.1)])
async def test_a_delay_is_never_cut_short(server, receiver, delay, seconds):
    before = time.time()
    message = await server.publish(receiver.url, delay=delay)
    [request] = await receiver.wait()
    created, active, *_ = await server.events(message)
    assert active.time - created.time >= seconds * 1000
    assert request.time - before >= seconds - 0.001  # times are whole milliseconds


async def test_not_before_beats_delay_and_the_past_means_now(server, receiver):
    await server.publish(f"{receiver.url}/past", not_before=1, delay="1h")
    await server.publish(f"{receiver.url}/later", not_before=int(time.time()) + 7200, delay="1s")
    for jump, expected in [("1h", ["/past"]), ("1h", ["/past", "/later"])]:
        await server.jump(jump)
        await server.drain()
        assert [request.path for request in receiver.requests] == expected


async def test_a_body_at_the_limit_is_accepted_and_one_byte_more_is_not(server, receiver):
    refused = await server.try_publish(receiver.url, b"x" * (10 * MB + 1))
    assert refused.status == 412
    assert refused.error == (
        "quota maxMessageSize exceeded, current limit: 10485760 (setting limits.body)"
    )
    await server.publish(receiver.url, b"x" * 10 * MB)
    assert [len(request.body) for request in await receiver.wait()] == [10 * MB]


async def test_the_size_limit_applies_to_each_item_of_a_batch(start_server, receiver):
    server = await start_server(limits={"body": "1MB"})
    item = {"destination": receiver.url, "body": "x" * 600 * KB}
    assert (await server.post("/v2/batch", json=[item] * 3)).status == 201
    refused = await server.post("/v2/batch", json=[item, item | {"body": "x" * (MB + 1)}])
    assert refused.status == 412
    assert refused.error.endswith("(setting limits.body) (batch item 1)")


async def test_a_batch_reads_every_way_of_leaving_a_field_unset(server, receiver):
    items = [
        {"destination": f"{receiver.url}/0"},
        {"destination": f"{receiver.url}/1", "headers": None, "body": None, "queue": None},
        {"destination": f"{receiver.url}/2 é", "headers": {}, "body": "", "queue": ""},
    ]
    reply = await server.post("/v2/batch", json=items)
    assert [result["url"] for result in reply.json()] == [item["destination"] for item in items]
    assert {request.path for request in await receiver.wait(3)} == {"/0", "/1", "/2%20%C3%A9"}


async def test_one_bad_item_refuses_the_whole_batch(server, receiver):
    good = {"destination": receiver.url}
    for bad, status, cause in [
        (good | {"headers": {"Upstash-Forward-X": "a\nb"}}, 400, "header X must be valid UTF-8"),
        ({}, 400, "a non-empty destination must be provided"),
        ({"destination": "nowhere"}, 404, "topic nowhere not found"),
        ({"destination": f"{receiver.url}/\0"}, 400, "control character"),
        (good | {"body": 1}, 400, "$[1].body"),
        (good | {"queue": "a/b"}, 400, "queueName must be alphanumeric"),
        (good | {"body": "\ud800"}, 400, "JSON"),
    ]:
        reply = await server.post("/v2/batch", json=[good, bad])
        assert (reply.status, cause in reply.error) == (status, True), reply
    assert await nothing_was_stored(server)

    assert await server.ended(await server.publish(receiver.url)) == "DELIVERED"


async def test_a_batch_is_read_as_editors_save_it(server, receiver):
    text = f'[\r\n{{"destination": "{receiver.url}"}}\r\n]\r\n'
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    for encoding in ("utf-8-sig", "utf-16"):
        reply = await server.post("/v2/batch", data=text.encode(encoding), headers=form)
        assert reply.status == 201


async def test_a_bad_destination_is_refused_in_qstashs_words(server, receiver):
    scheme = "invalid destination url: endpoint has invalid scheme, add http:// or https://"
    for destination, start in [
        ("", "a non-empty destination must be provided"),
        ("example.com/a", scheme),
        ("ftp://example.com", scheme),
        (f"v2/publish/{receiver.url}/x", f"{scheme} (hint: QSTASH_URL"),
        ("http://", "invalid destination url: the URL has no host"),
        ("http://[::1", "invalid destination url"),
        ("http://localhost:99999", "invalid destination url: the URL's port"),
        ("http%3A%2F%2Flocalhost%2F%FF", "invalid destination url"),
    ]:
        reply = await server.try_publish(destination)
        assert (reply.status, reply.error[: len(start)]) == (400, start)
    assert await nothing_was_stored(server)


async def test_a_queue_refuses_what_would_break_its_order(server, receiver):
    for headers in (
        {"Upstash-Delay": "1s"},
        {"Upstash-Not-Before": "1"},
        {"Hookstash-Priority": "1"},
    ):
        reply = await server.try_publish(receiver.url, queue="q", headers=headers)
        assert (reply.status, next(iter(headers)) in reply.error) == (400, True)


async def test_a_duplicate_gets_the_first_id_until_the_window_ends(server, receiver):
    first = await server.publish(receiver.url, deduplication_id="a")
    await server.ended(first)

    again = await server.try_publish(f"{receiver.url}/other", deduplication_id="a")
    assert (again.status, again.json()["messageId"], again.json()["deduplicated"]) == (
        202,
        first,
        True,
    )
    await (await server.add_tenant()).publish(receiver.url, deduplication_id="a")

    await server.jump("10m")
    assert await server.publish(receiver.url, deduplication_id="a") != first


async def test_content_deduplication_covers_url_body_type_and_forwarded_headers(server, receiver):
    async def status(url=receiver.url, body=b"a", **more):
        return (
            await server.try_publish(url, body, content_based_deduplication="true", **more)
        ).status

    assert [await status(), await status(retries=1)] == [201, 202]
    assert await status(url=f"{receiver.url}/b") == 201
    assert await status(body=b"b") == 201
    assert await status(forward_x="1") == 201
    assert await status(headers={"Content-Type": "text/csv"}) == 201


async def test_simultaneous_duplicates_are_stored_once(server, receiver):
    replies = await asyncio.gather(
        *(server.try_publish(receiver.url, deduplication_id="a") for _ in range(20))
    )
    assert sorted(reply.status for reply in replies) == [201] + [202] * 19
    await server.drain()
    assert len(receiver.requests) == 1


async def test_a_batch_is_a_duplicate_only_if_every_item_is(server, receiver):
    items = [{"destination": receiver.url, "headers": {"upstash-deduplication-id": "a"}}] * 2
    first = await server.post("/v2/batch", json=items)
    assert (first.status, [each.get("deduplicated") for each in first.json()]) == (
        201,
        [None, True],
    )
    assert (await server.post("/v2/batch", json=items)).status == 202
