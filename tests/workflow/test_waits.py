import asyncio
import json
from base64 import b64decode

from tests.support.workflow import ANSWER, Endpoint, last_step

HOOK = "/v2/workflows/hooks/default/wfr_test/e"


async def results(server, receiver):
    """The records that the server wrote, in order."""
    await server.drain()
    requests = sorted(receiver.requests, key=lambda each: len(each.json()))
    return [last_step(each) for each in requests if len(each.json()) > 1]


async def test_a_notify_wakes_every_waiter_once(server, receiver, endpoint):
    runs = [endpoint(f"wfr_{number}") for number in range(105)]
    await runs[0].submit(*(run.item("", init=True) for run in runs))
    await asyncio.gather(*(run.wait(1, "e", "1h") for run in [*runs, runs[0]]))
    waiters = (await server.get("/v2/waiters/e")).json()
    assert len(waiters) == 105
    assert abs(waiters[0]["deadline"] - server.node.clock.now() / 1000 - 3600) < 60
    woken = (await server.post("/v2/notify/e", data=b"\xffdata")).json()
    assert sorted(each["workflowRunId"] for each in woken) == sorted(run.run_id for run in runs)
    assert (await server.post("/v2/notify/e")).json() == []
    await server.jump("2h")
    record = {
        "stepId": 1,
        "stepName": "wait",
        "stepType": "Wait",
        "concurrent": 1,
        "waitEventId": "e",
    }
    assert (
        await results(server, receiver)
        == [record | {"waitTimeout": False, "out": "/2RhdGE="}] * 105
    )


async def test_a_timeout_has_no_out(server, receiver, run):
    await run.start()
    await run.wait(1, "e", "1h")
    await server.jump("59m")
    assert await results(server, receiver) == []
    await server.jump("1m")
    [record] = await results(server, receiver)
    assert (record["waitTimeout"], "out" in record) == (True, False)
    assert (await server.post("/v2/notify/e")).json() == []


async def test_only_a_notify_that_names_the_run_is_kept(server, receiver, run):
    await run.start()
    for path, data in (
        ("e", b"lost"),
        ("wfr_test/e", b"1"),
        ("wfr_test/e", b""),
        ("wfr_none/e", b"x"),
    ):
        assert (await server.post(f"/v2/notify/{path}", data=data)).json() == []
    for step in (1, 2, 3):
        await run.wait(step, "e")
    assert [b64decode(each["out"]) for each in await results(server, receiver)] == [b"1", b""]


async def test_the_end_of_a_run_removes_its_waiters(server, run):
    await run.start()
    await run.wait(1, "e", "1h")
    await server.delete("/v2/workflows/runs/wfr_test")
    assert (await server.get("/v2/waiters/e")).json() == []
    await server.jump("2h")
    assert (await run.log())["steps"][1]["steps"][0]["state"] == "STEP_CANCELED"


async def test_webhook_calls_queue_up_and_rebuild_their_url(server, receiver, run):
    anyone = server.using(None)
    await run.start()
    await anyone.put(f"{HOOK}?a=%2F", data=b"early", headers={"x-name": "v"})
    for step in (1, 2):
        await run.wait(step, "e", kind="WaitForWebhook")
    await anyone.get(HOOK)
    early, late = (json.loads(b64decode(each["out"])) for each in await results(server, receiver))
    assert f"{early['proto']}://{early['host']}{early['url']}" == f"{server.url}{HOOK}?a=%2F"
    assert (early["method"], early["header"]["X-Name"], b64decode(early["body"])) == (
        "PUT",
        ["v"],
        b"early",
    )
    assert (late["method"], late["body"]) == ("GET", "")


async def test_a_webhook_call_never_satisfies_a_wait_for_an_event(server, receiver, run):
    await run.start()
    await server.using(None).post(HOOK)
    await run.wait(1, "e")
    await server.using(None).post(HOOK)
    assert await results(server, receiver) == []


async def test_a_webhook_reveals_and_stores_nothing_without_its_run(server, run):
    await server.add_tenant()
    await run.start()
    anyone = server.using(None)
    replies = [await anyone.post(HOOK.replace(old, "other")) for old in ("default", "wfr_test")]
    await anyone.post(HOOK)
    await run.finish()
    replies.append(await anyone.post(HOOK))
    assert {(reply.status, reply.error) for reply in replies} == {(404, "webhook e not found")}
    async with server.store.read() as db:
        assert not await db.fetch("SELECT 1 FROM run_events")


async def test_strangers_calls_have_a_limit_of_their_own(start_server, receiver):
    server = await start_server(workflow={"max_stored_events": 2})
    await Endpoint(server, receiver.reply("/", ANSWER)).start()
    assert [(await server.using(None).post(HOOK)).status for _ in range(3)] == [200, 200, 412]
    assert [(await server.post("/v2/notify/wfr_test/e")).status for _ in range(3)] == [
        201,
        201,
        412,
    ]
