import pytest
import structlog
from hypothesis import HealthCheck, settings

from tests.support.postgres import Postgres
from tests.support.receiver import Receiver
from tests.support.server import Servers

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
structlog.configure(
    processors=[structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)]
)


@pytest.fixture(scope="session")
def postgres():
    with Postgres(durable=False) as server:
        yield server


@pytest.fixture(params=["sqlite", "postgres"])
def database(request, tmp_path):
    """The URL or path of an empty database. A test that uses it runs on both kinds."""
    if request.param == "postgres":
        return request.getfixturevalue("postgres").create_schema()
    return str(tmp_path / "hookstash.db")


@pytest.fixture
async def start_server(database):
    """Starts a node in this process: `await start_server(dev=True, limits={"body": "1KB"})`."""
    async with Servers(database) as servers:
        yield servers.start


@pytest.fixture
async def server(start_server):
    return await start_server()


@pytest.fixture
async def receiver():
    async with Receiver() as started:
        yield started
