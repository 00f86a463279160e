import pytest

from hookstash.upkeep.loops import Loop
from hookstash.web.routing import Router, Routes
from tests.support.waiting import eventually


@pytest.fixture
def router():
    routes = Routes()
    for methods, path in [
        ("POST", "/v2/schedules/{destination...}"),
        ("POST PATCH", "/v2/schedules/{id}/pause"),
        ("GET", "/v2/schedules"),
        ("GET", "/v2/schedules/{id}"),
    ]:
        routes.add(methods, path, None)(None)
    return Router(routes)


@pytest.mark.parametrize(
    ("method", "path", "params"),
    [
        ("GET", "/v2/Schedules/", {}),
        ("GET", "/V2/schedules/Ab%2Fc", {"id": "Ab/c"}),
        ("POST", "/v2/schedules/Ab/PAUSE", {"id": "Ab"}),
        ("POST", "/v2/schedules/https://x/pause", {"destination": "https://x/pause"}),
        ("POST", "/v2/schedules/http://x//%2F/", {"destination": "http://x//%2F/"}),
        ("POST", "/v2/schedules", {"destination": ""}),
    ],
)
def test_the_most_specific_route_matches(router, method, path, params):
    assert router.find(method, path)[1] == params


async def test_unknown_routes_and_methods_get_json_errors(server):
    missing = await server.get("/v2/nothing")
    assert (missing.status, missing.error) == (404, "route GET '/v2/nothing' not found")
    wrong = await server.get("/v2/batch")
    assert (wrong.status, wrong.headers["Allow"]) == (405, "POST")


async def test_tokens(server):
    for client in (server.using(None), server.using("wrong"), server.using(server.token[:-2])):
        reply = await client.get("/v2/keys")
        assert reply.status == 401
        assert reply.error.startswith("unable to authenticate: invalid token")

    lower = {"Authorization": f"bearer  {server.token}"}
    assert (await server.get("/v2/keys", headers=lower)).status == 200
    assert (await server.read_only.get("/v2/keys")).status == 403
    assert (await server.read_only.try_publish("http://127.0.0.1:1")).status == 403


async def test_readiness_fails_while_a_loop_does_and_the_loop_is_restarted(server):
    broken = True

    async def step():
        assert not broken

    async def status():
        return (await server.using(None).get("/readyz")).status

    assert await status() == 200
    server.node.upkeep.start([Loop("brittle", step)])
    await eventually(lambda: server.node.upkeep.failing)
    assert "brittle" in (await server.get("/readyz")).error
    assert (await server.using(None).get("/healthz")).status == 200

    broken = False
    await eventually(lambda: not server.node.upkeep.failing)
    assert await status() == 200
