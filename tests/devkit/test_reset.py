import asyncio

from hookstash.core.ids import serial_of, time_of
from hookstash.core.tenants import DEV_USER, DEV_USERS


async def rows(server):
    """How many each table of tenants' data holds, where any."""
    tables = [t for t, names in (await server.store.driver.columns()).items() if "tenant" in names]
    async with server.store.read() as db:
        counts = {
            table: (await db.fetch(f"SELECT count(*) FROM {table}"))[0][0] for table in tables
        }
    return {table: count for table, count in counts.items() if count}


async def test_reset_leaves_no_data_of_any_tenant(server, kit):
    for client in (server, server.using(DEV_USERS["testUser1"].token)):
        await client.publish(await kit.inbox("down", 500), b"x", retries=0, deduplication_id="once")
        await client.publish(await kit.inbox("up"), delay="30d")
        await client.publish(await kit.inbox("up"), queue="jobs")
    await kit.advance("1m")
    assert {"messages", "dlq", "pending", "lanes", "remembered"} <= (await rows(server)).keys()
    await kit.advance("8d")

    await kit.do("reset")
    assert await rows(server) == {}
    async with server.store.read() as db:
        [head] = await db.fetch("SELECT clock_offset, retained, pruned_through FROM head")
        [(unfinished,)] = await db.fetch("SELECT max(unfinished) FROM tenants")
    assert (*head, unfinished) == (0, 0, 0, 0)


async def test_after_a_reset_the_server_works_as_new(server, kit):
    url = await kit.inbox("a", 500)
    await server.publish(url, deduplication_id="once")
    await server.post("/v2/keys/rotate")
    await kit.advance("5m")
    await kit.do("hold")

    await kit.do("reset")
    keys = (await server.get("/v2/keys")).json()
    assert keys == {"current": DEV_USER.keys.current, "next": DEV_USER.keys.next}
    assert await kit.requests("a") == []
    message = await server.publish(url, deduplication_id="once")
    assert await server.ended(message) == "DELIVERED"
    assert time_of(serial_of(message)) <= await kit.now() <= server.node.clock.real()


async def test_an_attempt_in_flight_leaves_no_trace(server, kit, receiver):
    released = receiver.hang("/slow")
    await server.publish(receiver.url + "/slow", callback=await kit.inbox("callback"))
    await receiver.wait()
    await kit.do("reset")
    assert not server.node.dispatcher.flights

    released.set()
    await kit.advance("1h")
    assert await rows(server) == {}
    assert await kit.requests("callback") == []
    assert len(receiver.requests) == 1


async def test_a_reset_right_after_publishing_leaves_the_inbox_empty(server, kit):
    url = await kit.inbox("a")
    for _ in range(5):
        await asyncio.gather(*(server.publish(url) for _ in range(20)))
        await kit.do("reset")
        await kit.do("drain")
        assert await kit.requests("a") == []


async def test_reset_ends_an_advance(server, kit, receiver):
    receiver.hang("/stuck")
    await server.publish(receiver.url + "/stuck", delay="1h")
    advance = asyncio.create_task(kit.try_to("advance", by="1d"))
    await receiver.wait()
    await kit.do("reset")
    assert (await advance).status == 409
    assert (server.node.clock.offset, server.node.clock.stopped_at) == (0, None)


async def test_a_rewrite_lasts_until_the_reset(server, kit, receiver):
    await kit.do("rewrites", **{"from": receiver.url, "to": await kit.inbox("a")})
    await server.ended(await server.publish(receiver.url + "/x?y=1"))
    assert [each["target"] for each in await kit.requests("a")] == ["/inbox/a/x?y=1"]

    await kit.do("reset")
    await server.ended(await server.publish(receiver.url + "/x"))
    assert len(receiver.requests) == 1
    refused = await kit.try_to("rewrites", **{"from": "example", "to": receiver.url})
    assert (refused.status, refused.error[:5]) == (400, "FROM:")
