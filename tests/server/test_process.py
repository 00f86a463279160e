"""`hookstash serve` and `dev` as processes: starting, stopping, and refusing to start."""

import asyncio
import json
import socket
import sqlite3
from contextlib import closing

import aiohttp
import psutil
import pytest

from hookstash.core.tenants import DEV_USER
from tests.support.credentials import ENVIRONMENT, TOKEN
from tests.support.process import ServerProcess, run_hookstash
from tests.support.server import Client
from tests.support.waiting import eventually

NO_CREDENTIALS = dict.fromkeys(ENVIRONMENT)


@pytest.fixture
async def session():
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(force_close=True)) as opened:
        yield opened


async def test_a_message_outlives_a_sigkill_after_its_2xx(session, receiver, database):
    receiver.hang("/")
    with ServerProcess(
        "serve", "--db", database, env={"HOOKSTASH_DELIVERY_LEASE": "1s"}
    ) as process:
        id_ = await Client(session, process.url, TOKEN).publish(
            receiver.url + "/", b"kept", retries=0
        )
        process.kill()
        receiver.reply("/", 200)
        await asyncio.to_thread(process.start)
        fate = await Client(session, process.url, TOKEN).get(f"/ext/v1/messages/{id_}?wait=30s")
    assert (fate.json()["state"], receiver.requests[-1].body) == ("DELIVERED", b"kept")


@pytest.mark.parametrize("command", ["serve", "dev"])
async def test_sigterm_lets_an_attempt_finish_and_exits_0(session, receiver, command, tmp_path):
    released = receiver.hang("/")
    with ServerProcess(command, "--db", tmp_path / "db") as process:
        client = Client(session, process.url, process.token)
        id_ = await client.publish(receiver.url + "/")
        await receiver.wait()
        process.process.terminate()
        await eventually(lambda: not process.is_ready())
        released.set()
        assert await asyncio.to_thread(process.process.wait, 30) == 0
        process.start()
        assert (await client.get(f"/ext/v1/messages/{id_}")).json()["state"] == "DELIVERED"
    assert len(receiver.requests) == 1


async def test_the_log_is_json_and_holds_nothing_secret(session, receiver):
    url = receiver.reply("/hook", 500).replace("//", "//user:hush@") + "?key=hush"
    with ServerProcess("serve", env={"HOOKSTASH_LOG_LEVEL": "debug"}) as process:
        client = Client(session, process.url, TOKEN)
        await client.publish(url, b"hush", forward_a="hush", retries=0)
        await client.using("hush").get("/v2/logs?qstash_token=hush")
        await eventually(lambda: "attempt" in process.output)
        lines = [json.loads(line) for line in process.output.splitlines()]
    assert (lines[0]["console"], lines[-1]["url"]) == (
        f"{process.url}/console",
        f"{receiver.url}/hook",
    )
    assert not any(secret in str(lines) for secret in ("hush", *ENVIRONMENT.values()))


async def test_a_full_disk_that_also_holds_the_log_is_survived(session):
    with ServerProcess("serve") as process:
        client, limited = Client(session, process.url, TOKEN), psutil.Process(process.pid)
        before = limited.rlimit(psutil.RLIMIT_FSIZE)
        limited.rlimit(psutil.RLIMIT_FSIZE, (0, before[1]))
        assert (await client.try_publish("pool://p")).status == 503
        limited.rlimit(psutil.RLIMIT_FSIZE, before)
        await client.publish("pool://p")


async def test_the_first_start_makes_credentials_in_a_private_file(session, tmp_path):
    with ServerProcess("serve", env=NO_CREDENTIALS, cwd=tmp_path) as process:
        path = tmp_path / "hookstash.db.credentials"
        made = dict(line.split("=", 1) for line in path.read_text().splitlines())
        keys = (await Client(session, process.url, made["QSTASH_TOKEN"]).get("/v2/keys")).json()
        assert str(path) in process.output
        assert made["QSTASH_TOKEN"] not in process.output
    assert keys["current"] == made["QSTASH_CURRENT_SIGNING_KEY"]
    for name in ("hookstash.db", "hookstash.db.key", path.name):
        assert (tmp_path / name).stat().st_mode & 0o777 == 0o600


async def test_a_token_in_quotes_works_and_a_restart_undoes_no_rotation(session):
    with ServerProcess("serve", env={"QSTASH_TOKEN": f'"{TOKEN}" \r'}) as process:
        client = Client(session, process.url, TOKEN)
        rotated = (await client.post("/v2/rotate")).json()
        process.stop()
        process.start()
        assert (await client.get("/v2/keys")).json() == rotated


async def test_keys_rotate_on_a_timer(start_server):
    server = await start_server(signing={"rotate_every": "100ms"})
    await eventually(lambda: server.node.directory.named("default").keys != server.keys)


def refusal(*args, env=None):
    result = run_hookstash("serve", "--port", 0, *args, env=ENVIRONMENT | (env or {}))
    assert (result.returncode, result.stderr.count("\n")) == (1, 1), result.stderr
    return result.stderr


def test_what_keeps_a_server_from_starting_is_one_line(tmp_path):
    text = tmp_path / "notes.txt"
    text.write_text("not a database " * 100)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "in use" in refusal("--db", tmp_path / "new", "--port", taken.getsockname()[1])
    assert "not a database" in refusal("--db", text)
    assert "cannot create" in refusal("--db", text / "db")
    assert "published dev" in refusal(
        "--db", tmp_path / "new", env={"QSTASH_TOKEN": DEV_USER.token}
    )
    assert "unavailable" in refusal("--db", f"postgresql:///db?host={tmp_path}")
    assert (list(tmp_path.iterdir()), text.read_text()) == ([text], "not a database " * 100)


def test_a_database_that_is_taken_or_not_ours_to_open_is_left_alone(tmp_path):
    path = tmp_path / "db"
    with ServerProcess("serve", "--db", path) as process:
        assert "in use by a running hookstash" in refusal("--db", path)
        process.stop()
    before = path.read_bytes()
    for key, said in (("x" * 32, "not the one"), (None, "secret key is missing")):
        assert said in refusal("--db", path, env={"HOOKSTASH_SECURITY_SECRET_KEY": key})
    assert path.read_bytes() == before
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("INSERT INTO migrations VALUES (9999)")
    assert "newer release" in refusal("--db", path)
