import pytest

from tests.support.counts import wrong_counts


async def queue(server, name="q"):
    return (await server.get(f"/v2/queues/{name}")).json()


async def test_an_upsert_changes_only_what_it_names(server):
    await server.post("/v2/queues/", json={"queueName": "q", "parallelism": 3, "paused": True})
    for _ in range(2):
        await server.publish("https://example.com", queue="q")
    await server.post("/v2/Queues", json={"queueName": "q", "parallelism": 0})  # as Go sends it
    [found] = (await server.get("/v2/queues")).json()
    assert (found["name"], found["parallelism"], found["paused"], found["lag"]) == ("q", 3, True, 2)


@pytest.mark.parametrize(
    ("body", "status", "named"),
    [
        ({"queueName": "a b"}, 400, "queueName must be alphanumeric"),
        ({}, 400, "queueName"),
        ({"queueName": "q", "parallelism": -1}, 400, "parallelism"),
        ({"queueName": "q", "parallelism": "2"}, 400, "parallelism"),
        ({"queueName": "q", "paralelism": 2}, 400, "paralelism"),
        ({"queueName": "q", "parallelism": 1001}, 412, "limits.queue_parallelism"),
    ],
)
async def test_a_bad_upsert_is_named(server, body, status, named):
    reply = await server.post("/v2/queues", json=body)
    assert (reply.status, named in reply.error) == (status, True), reply
    assert (await server.get("/v2/queues")).json() == []


async def test_a_batch_keeps_its_order_around_a_retry(server, receiver):
    url = receiver.reply("/", 200, 200, 500, 200)
    headers = {"Upstash-Retry-Delay": "20"}
    items = [
        {"destination": url, "queue": "q", "body": str(n), "headers": headers} for n in range(20)
    ]
    await server.post("/v2/batch", json=items)
    assert [int(each.body) for each in await receiver.wait(21)] == [0, 1, 2, *range(2, 20)]


async def test_pause_resume_and_a_higher_parallelism_apply_at_once(server, receiver):
    released = receiver.hang("/")
    assert (await server.post("/v2/queues/q/pause")).error == "queue q not found"
    await server.post("/v2/queues", json={"queueName": "q"})
    await server.post("/v2/queues/q/pause")
    for _ in range(5):
        await server.publish(receiver.url + "/", queue="q")
    await server.drain()
    assert receiver.requests == []
    await server.post("/v2/queues/q/resume")
    await receiver.wait(1)
    await server.post("/v2/queues", json={"queueName": "q", "parallelism": 3})
    await receiver.wait(3)
    await server.run_loops()
    assert len(server.node.dispatcher.flights) == 3
    released.set()
    await server.drain()
    assert (await queue(server))["lag"] == 0


async def test_deleting_a_queue_cancels_its_messages_and_forgets_its_settings(server, receiver):
    receiver.hang("/hang")
    await server.post("/v2/queues", json={"queueName": "q", "parallelism": 2})
    ids = [await server.publish(receiver.url + "/hang", queue="q") for _ in range(4)]
    await receiver.wait(2)
    for _ in range(2):
        assert (await server.delete("/v2/queues/q")).status == 200
    assert [await server.ended(id_) for id_ in ids] == ["CANCELED"] * 4
    assert (await server.get("/v2/queues/q")).status == 404
    assert await server.ended(await server.publish(receiver.url, queue="q")) == "DELIVERED"
    assert (await queue(server))["parallelism"] == 1
    assert len(receiver.at("/hang")) == 2


async def test_a_callback_outlives_its_deleted_queue(server, receiver):
    released = receiver.hang("/callback")
    await server.publish(receiver.url, queue="q", callback=receiver.url + "/callback")
    [callback] = await receiver.wait(1, "/callback")
    await server.delete("/v2/queues/q")
    released.set()
    assert await server.ended(callback.headers["Upstash-Message-Id"]) == "DELIVERED"
    async with server.store.read() as db:
        assert await wrong_counts(db) == []


async def key(server, name="k"):
    return (await server.get(f"/v2/flowControl/{name}")).json()


def limited(value):
    return {"flow_control_key": "k", "flow_control_value": value}


async def test_parallelism_and_rate_hold_together(server, receiver):
    released = receiver.hang("/")
    for _ in range(25):
        await server.publish(receiver.url + "/", **limited("parallelism=15, rate=10, period=1m"))
    await receiver.wait(10)
    state = await key(server)
    assert abs(state.pop("ratePeriodStart") - server.node.clock.now() / 1000) < 60
    assert state == {
        "flowControlKey": "k",
        "waitListSize": 15,
        "parallelismMax": 15,
        "parallelismCount": 10,
        "rateMax": 10,
        "rateCount": 10,
        "ratePeriod": 60,
        "isPaused": False,
        "isPinnedParallelism": False,
        "isPinnedRate": False,
    }
    await server.post("/v2/flowControl/k/resetRate")
    await receiver.wait(15)
    assert (await server.get("/v2/globalParallelism")).json()["parallelismCount"] == 15
    released.set()
    await server.drain()
    assert len(receiver.requests) == 20
    await server.jump("1m")
    await receiver.wait(25)


async def test_pinned_limits_outlast_messages_until_they_are_unpinned(server):
    async def limits_after(value):
        await server.publish("https://example.com", delay="1h", **limited(value))
        state = await key(server)
        return state["parallelismMax"], state["rateMax"], state["ratePeriod"]

    assert await limits_after("parallelism=1, rate=2") == (1, 2, 1)
    await server.post("/v2/flowControl/k/pin?rate=7&period=60")
    assert await limits_after("parallelism=3, rate=4") == (3, 7, 60)
    await server.post("/v2/flowControl/k/pin?parallelism=9")
    await server.post("/v2/flowControl/k/unpin?rate=true")
    assert (await key(server))["rateMax"] == 7
    assert await limits_after("parallelism=5, rate=6") == (9, 6, 1)
    assert (await key(server))["waitListSize"] == 0
    for query in ("", "?rate=0", "?rate=x", "?period=8d", "?paralelism=1"):
        assert (await server.post(f"/v2/flowControl/k/pin{query}")).status == 400


async def test_a_key_can_be_paused_before_its_first_message(server, receiver):
    assert set((await key(server)).values()) == {"k", 0}
    await server.post("/v2/flowControl/k/pause")
    await server.jump("2h")
    await server.publish(receiver.url, **limited("rate=5"))
    await server.drain()
    assert receiver.requests == []
    await server.post("/v2/flowControl/k/resume")
    await receiver.wait()


async def test_idle_keys_are_cleaned_up(server, receiver):
    for name in ("user-1", "user-2", "pinned"):
        await server.publish(receiver.url, flow_control_key=name, flow_control_value="rate=1")
    await server.post("/v2/flowControl/pinned/pin?rate=1")
    await server.drain()

    async def names(query=""):
        return [
            each["flowControlKey"] for each in (await server.get(f"/v2/flowControl{query}")).json()
        ]

    assert await names("?search=ser-") == ["user-1", "user-2"]
    await server.jump("61m")
    assert await names() == ["pinned"]
