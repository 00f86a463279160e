"""Walks every route with tokens that must get nowhere, after one tenant has one of everything."""

import re

import pytest

from hookstash.core.tenants import Scope
from hookstash.web.routing import ANY
from tests.support.everything import MARK, dump, make_everything
from tests.support.openapi import ROUTES

_GUARDED = [route for route in ROUTES if route.scope and "/dev/" not in route.path]


@pytest.fixture
async def made(server, receiver):
    made = await make_everything(server, receiver)
    await server.node.upkeep.stop()
    return made


def requests_for(route, made):
    """A request that would work with the owner's token, in each form that the route takes."""
    values = made | {"name": made["pool"], "destination": "stream://elsewhere"}
    if "/workflows/dlq" in route.path:
        values["dlqId"] = made["workflowDlqId"]
    path = re.sub(r"{(\w+)\.*}", lambda match: values[match[1]], route.path)
    bodies = {
        "/v2/queues": {"queueName": made["queueName"], "parallelism": 7},
        "/v2/batch": [{"destination": made["topicName"]}],
        "/v2/publish": {"urlGroup": made["topicName"]},
        "/ext/v1/claim": {"pools": [made["pool"]]},
        "/ext/v1/settle": [{"leaseId": made["leaseId"], "action": "complete"}],
        "/v2/topics/{topicName}": {"headers": {"Upstash-Retries": "1"}},
        "/v2/topics/{topicName}/endpoints": {"endpoints": [{"url": "http://127.0.0.1:1/"}]},
        "/ext/v1/leases/{leaseId}/fail": {"error": "no"},
    }
    queries = {
        "/pin": ["?rate=1"],
        "/v2/messages": ["", f"?messageIds={made['messageId']}"],
        "/v2/logs": ["", f"?messageId={made['messageId']}"],
        "/v2/dlq": ["", f"?dlqIds={made['dlqId']}", "?source=workflow"],
        "/v2/dlq/retry": ["", f"?dlqIds={made['dlqId']}"],
        "/runs/{workflowRunId}": ["", "?cancel=false"],
        "/workflows/runs": ["", f"?workflowRunIds={made['workflowRunId']}"],
        "/workflows/logs": ["", f"?workflowRunId={made['workflowRunId']}"],
        "/workflows/dlq": ["", f"?dlqIds={made['workflowDlqId']}"],
        "/dlq/resume": ["", f"?dlqIds={made['workflowDlqId']}"],
    }
    headers = {"Upstash-Cron": "0 0 1 1 *", "Upstash-Schedule-Id": made["scheduleId"]}
    options = {"headers": headers} if "schedules/{destination" in route.path else {}
    if "/wait/" in route.path:
        options = {"headers": {"Upstash-Workflow-RunId": made["workflowRunId"]}}
    if route.path in bodies and route.method != "GET":
        options["json"] = bodies[route.path]
    for query in next((v for end, v in queries.items() if route.path.endswith(end)), [""]):
        yield "POST" if route.method == ANY else route.method, path + query, options


async def walk(client, made, routes=_GUARDED):
    for route in routes:
        if route.path != "/ext/v1/stream":
            for method, path, options in requests_for(route, made):
                yield route, await client.request(method, path, **options)


async def test_the_walk_finds_the_owners_data(server, made):
    reads = [route for route in _GUARDED if route.method == "GET"]
    found = {route.path async for route, reply in walk(server, made, reads) if MARK in reply.body}
    assert len(found) >= 15


async def test_another_tenant_finds_and_changes_nothing(server, made):
    other, before = await server.add_tenant(), await dump(server)
    # Reads come first, since afterwards it has things of its own by the same names.
    reads = sorted(_GUARDED, key=lambda route: route.method != "GET")
    async for route, reply in walk(other, made, reads):
        assert reply.status < 500
        assert MARK not in reply.body, route.path
        if route.method == "GET" and "{" in route.path:
            nothing = reply.status == 404 or reply.json() == [] or "flowControl" in route.path
            assert nothing, route.path
    assert await dump(server) == before

    await other.publish("stream://own")
    async with other.stream("?after=0&bodies=true") as stream:
        while (event := await stream.next())["url"] != "stream://own":
            assert MARK.decode() not in str(event)


async def test_the_read_only_token_changes_nothing(server, made):
    before = await dump(server)
    async for route, reply in walk(server.read_only, made):
        allowed = route.scope in (Scope.READ, Scope.STREAM)
        assert reply.status == (200 if allowed else 403), route.path
        assert allowed <= (route.method == "GET")
        assert server.keys.current.encode() not in reply.body
    assert await dump(server) == before


async def test_without_a_token_every_route_refuses(server, made):
    async for route, reply in walk(server.using("wrong"), made):
        assert reply.status == 401, route.path


async def test_a_token_limited_to_a_label_sees_no_other_message(server, made):
    grant = {"sub": "page", "scopes": ["read"], "labels": ["another-team"]}
    token = (await server.post("/ext/v1/tokens", json=grant)).json()["token"]
    async for route, reply in walk(server.using(token), made):
        assert reply.status in (200, 403, 404), route.path
        assert MARK not in reply.body, route.path
