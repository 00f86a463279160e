import pytest

from tests.support.server import Client


class Kit:
    """The dev routes of a server in this process."""

    def __init__(self, server):
        self.server = server
        self.anonymous = Client(server.session, server.url, None)

    async def try_to(self, action, **body):
        return await self.server.post(f"/ext/v1/dev/{action}", json=body)

    async def do(self, action, **body):
        reply = await self.try_to(action, **body)
        assert reply.status == 200, reply
        return reply.json()

    async def advance(self, by):
        return (await self.do("advance", by=by))["now"]

    async def now(self):
        return (await self.server.get("/ext/v1/dev/clock")).json()["now"]

    async def inbox(self, name, *replies):
        """Scripts it with statuses or whole replies, and returns its URL."""
        script = [each if isinstance(each, dict) else {"status": each} for each in replies]
        reply = await self.server.put(f"/ext/v1/dev/inboxes/{name}", json={"replies": script})
        assert reply.status == 200, reply
        return f"{self.server.url}/inbox/{name}"

    async def requests(self, name, query=""):
        return (await self.server.get(f"/ext/v1/dev/inboxes/{name}{query}")).json()["requests"]


@pytest.fixture
async def server(start_server):
    return await start_server(dev=True)


@pytest.fixture
def kit(server):
    return Kit(server)
