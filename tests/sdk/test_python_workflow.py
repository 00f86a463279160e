"""Apps on `upstash-workflow`, behind FastAPI and Flask, with signatures checked."""

import json
import socket
import threading
import time
from contextlib import contextmanager

import httpx
import pytest
import uvicorn
from fastapi import FastAPI
from flask import Flask
from qstash import QStash
from upstash_workflow import fastapi, flask
from werkzeug.serving import make_server

from hookstash.testing import Reply


def fastapi_app(seen):
    app = FastAPI()

    async def failed(context, status, response, headers):
        seen.append(("failed", status, response, context.request_payload))

    @fastapi.Serve(app).post("/flow", retries=1, failure_function=failed)
    async def flow(context):
        given = context.request_payload
        first = await context.run("first", lambda: step(seen, given))
        await context.sleep("month", "30d")
        await context.sleep_until("moment", given["until"])
        answer = await context.call("ask", url=given["ask"], method="POST", body={"q": first})
        await context.run(
            "last", lambda: seen.append((answer.status, answer.body, context.headers.get("x-user")))
        )

    return app


def flask_app(seen):
    app = Flask(__name__)

    def failed(context, status, response, headers):
        seen.append(("failed", status, response, context.request_payload))

    @flask.Serve(app).route("/flow", retries=1, failure_function=failed)
    def flow(context):
        given = context.request_payload
        first = context.run("first", lambda: step(seen, given))
        context.sleep("month", "30d")
        context.sleep_until("moment", given["until"])
        answer = context.call("ask", url=given["ask"], method="POST", body={"q": first})
        context.run(
            "last", lambda: seen.append((answer.status, answer.body, context.headers.get("X-User")))
        )

    return app


def step(seen, given):
    seen.append("first")
    if given.get("fail"):
        raise ValueError("boom")
    return "é" * given.get("size", 1)


@contextmanager
def serving(app):
    if isinstance(app, Flask):
        server = make_server("127.0.0.1", 0, app, threaded=True)
        port, serve, stop = server.server_port, lambda: server.serve_forever(0.01), server.shutdown
    else:
        listener = socket.create_server(("127.0.0.1", 0))
        server = uvicorn.Server(uvicorn.Config(app, log_level="critical"))
        port, serve = listener.getsockname()[1], lambda: server.run([listener])

        def stop():
            server.should_exit = True

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield f"http://127.0.0.1:{port}/flow"
    finally:
        stop()
        thread.join()


@pytest.fixture(params=[fastapi_app, flask_app])
def app(request, hookstash):
    seen = []
    with serving(request.param(seen)) as url:
        yield url, seen


def payload(hookstash, **more):
    ask = hookstash.inbox().reply(Reply(201, '{"a": 1}')).url
    return {"ask": ask, "until": int(time.time()) + 40 * 86400} | more


@pytest.mark.parametrize("how", ["trigger", "publish", "schedule"])
def test_every_step_kind(hookstash, app, how):
    (url, seen), body = app, payload(hookstash, size=20_000)  # past the size for lazy fetching
    client, user = QStash(hookstash.token), {"X-User": "1"}
    if how == "trigger":
        headers = {"Authorization": f"Bearer {hookstash.token}", "Upstash-Forward-X-User": "1"}
        httpx.post(
            f"{hookstash.url}/v2/trigger/{url}", json=body, headers=headers
        ).raise_for_status()
    elif how == "publish":
        client.message.publish_json(url=url, body=body, headers=user)
    else:
        id_ = client.schedule.create_json(destination=url, cron="@daily", body=body, headers=user)
        hookstash.advance("1d")
        client.schedule.delete(id_)
    hookstash.advance("38d")
    assert seen == ["first"]
    hookstash.advance("3d")
    [run] = hookstash.workflow_runs()
    assert (run.state, run.errors) == ("RUN_SUCCESS", ())
    assert [each.type for each in run.steps] == [
        "Initial",
        "Run",
        "SleepFor",
        "SleepUntil",
        "Call",
        "Run",
    ]
    assert seen == ["first", (201, {"a": 1}, "1")]
    assert [each.json() for each in hookstash.inbox().requests()] == [{"q": "é" * 20_000}]


def test_the_failure_function_gets_the_error_and_the_payload(hookstash, app):
    (url, seen), body = app, payload(hookstash, fail=True)
    QStash(hookstash.token).message.publish_json(url=url, body=body)
    hookstash.advance("1m")
    [run] = hookstash.workflow_runs()
    assert (run.state, len(run.errors), bool(run.dlq_id)) == ("RUN_FAILED", 2, True)
    assert seen == ["first", "first", ("failed", 500, "boom", body)]


def test_an_unsigned_request_starts_nothing(hookstash, app):
    assert httpx.post(app[0], content=json.dumps(payload(hookstash))).status_code >= 400
    assert hookstash.workflow_runs() == []
