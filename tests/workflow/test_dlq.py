import pytest

from tests.support.workflow import ANSWER, Endpoint, history, last_step

DLQ = "/v2/workflows/dlq"


@pytest.fixture
async def entry(server, receiver, run):
    """A run that failed in the second of two parallel steps, as has its failure callback."""
    await run.start(
        b"payload", retries=0, label="a", failure_callback=receiver.reply("/failed", 503)
    )
    await run.submit(run.result(1, "1"))
    await server.drain()
    receiver.reply(
        "/flow", lambda r: (500, {}, b"boom") if last_step(r).get("targetStep") == 3 else ANSWER
    )
    await run.submit(run.plan(2, 2), run.plan(3, 2), run.result(2, "2", 2))
    await server.drain()
    receiver.reply("/flow", ANSWER)
    receiver.requests.clear()
    [found] = (await server.get(DLQ)).json()["messages"]
    return found


async def test_a_failed_run_has_one_entry_apart_from_the_plain_dlq(server, run, entry):
    assert (entry["body"], entry["responseBody"], entry["workflowRunId"]) == (
        "payload",
        "boom",
        "wfr_test",
    )
    assert (entry["failureFunctionState"], entry["failureCallbackInfo"]["responseStatus"]) == (
        "CALLBACK_FAIL",
        503,
    )
    assert (await server.get(f"{DLQ}/{entry['dlqId']}")).json() == entry
    assert (await server.get("/v2/dlq?source=workflow&label=a&responseStatus=500")).json()[
        "messages"
    ] == [entry]
    for path in (
        "/v2/dlq",
        f"{DLQ}?failureFunctionState=CALLBACK_SUCCESS",
        f"{DLQ}?workflowRunId=x",
    ):
        assert (await server.get(path)).json()["messages"] == []
    log = await run.log()
    assert [step["state"] for step in log["steps"][-1]["steps"]] == ["STEP_SUCCESS", "STEP_FAILED"]
    assert (log["dlqId"], log["failureFunction"]["failResponse"]) == (entry["dlqId"], "boom")


async def test_resume_runs_only_what_has_no_result(server, receiver, entry):
    await server.jump("20d")  # past the retention of logs
    reply = await server.post(
        f"{DLQ}/resume?dlqIds={entry['dlqId']}", headers={"Upstash-Retries": "5"}
    )
    [new] = reply.json()["workflowRuns"]
    await server.drain()
    [request] = receiver.requests
    assert (request.headers["Upstash-Workflow-RunId"], last_step(request)["targetStep"]) == (
        new["workflowRunId"],
        3,
    )
    resumed = Endpoint(server, receiver.url + "/flow", new["workflowRunId"])
    assert "deduplicated" in (await resumed.submit(resumed.result(2)))[0]
    [receipt] = await resumed.submit(resumed.result(3, "3", 2))
    assert (await server.get(f"/v2/messages/{receipt['messageId']}")).json()["maxRetries"] == 5
    await server.drain()
    assert (len(history(receiver.requests[-1])), history(receiver.requests[-1])[0]) == (
        6,
        b"payload",
    )
    assert (await server.post(f"{DLQ}/resume/{entry['dlqId']}")).status == 404


async def test_restart_begins_with_the_payload(server, receiver, entry):
    assert (await server.post(f"{DLQ}/restart?dlqIds={entry['dlqId']},1-1")).status == 404
    await server.post(f"{DLQ}/restart/{entry['dlqId']}", headers={"Upstash-Label": "b"})
    [request] = await receiver.wait()
    assert (history(request), request.headers["Upstash-Label"]) == ([b"payload"], "b")
    assert (await server.get(DLQ)).json()["messages"] == []


async def test_the_failure_callback_is_resent_and_cancelled_in_the_right_states(
    server, receiver, entry
):
    path = f"{DLQ}/callback/{entry['dlqId']}"

    async def state():
        return (await server.get(f"{DLQ}/{entry['dlqId']}")).json()["failureFunctionState"]

    assert (await server.delete(path)).status == 400
    receiver.hang("/failed")
    assert (await server.post(path)).json()["workflowRunId"] == "wfr_test"
    assert (await receiver.wait())[0].json()["dlqId"] == entry["dlqId"]
    assert (await state(), (await server.post(path)).status) == ("CALLBACK_INPROGRESS", 400)
    await server.delete(path)
    assert await state() == "CALLBACK_CANCELED"


async def test_entries_are_deleted_by_hand_or_by_age(server, run, entry):
    assert (await server.delete(f"{DLQ}?lable=a")).status == 400
    assert (await server.delete(DLQ, json={"dlqIds": []})).json() == {"deleted": 0}
    await server.jump("31d")
    await server.run_loops()
    assert ((await server.get(DLQ)).json()["messages"], await run.log()) == ([], None)


async def test_deleting_an_entry_keeps_the_runs_log(server, run, entry):
    assert (await server.delete(f"{DLQ}/{entry['dlqId']}")).status == 200
    assert (await server.delete(f"{DLQ}?label=a")).json() == {"deleted": 0}
    assert "dlqId" not in await run.log()
