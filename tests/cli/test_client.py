"""The commands that talk to a running server."""

import json

from hookstash.testing import DevServer, Reply
from tests.support.process import HOOKSTASH, free_port
from tests.support.programs import Program
from tests.support.waiting import until

ESCAPES = "\x1b[2J\x07\u202e"


def test_publish_takes_its_body_from_a_flag_a_file_or_stdin(hookstash, cli, tmp_path):
    inbox, file = hookstash.inbox(), tmp_path / "body"
    file.write_bytes(b"\xff\r\n")
    cli("publish", inbox.url, "-d", "é", "-H", "X-A: 1", "--method", "put", "--queue", "q")
    cli("publish", inbox.url, "--file", file, "--queue", "q")
    printed = cli("publish", inbox.url, "--queue", "q", input="piped").out
    first, second, third = inbox.wait(3)
    assert (first.method, first.body, first.headers["X-A"]) == ("PUT", "é".encode(), "1")
    assert (second.body, third.body) == (b"\xff\r\n", b"piped")
    assert printed == third.headers["Upstash-Message-Id"] + "\n"
    assert "--file" in cli("publish", inbox.url, "-d", f"@{file}").err


def test_the_dlq_is_listed_shown_retried_and_deleted(hookstash, cli):
    url = hookstash.inbox().reply(Reply(500, ESCAPES)).url
    for label in "aabc":
        cli("publish", url, "-d", ESCAPES, "--retries", 0, "--label", label)
    hookstash.drain()
    [entry] = cli("dlq", "list", "--label", "c", "--json").json()
    for command in (
        ["dlq"],
        ["dlq", "show", entry["dlqId"]],
        ["dlq", "--json"],
        ["logs"],
        ["inbox", "default"],
    ):
        shown = cli(*command).out
        assert entry["messageId"] in shown
        assert not set(shown) & set(ESCAPES.replace("[2J", ""))
    assert "--yes" in cli("dlq", "delete", "--all").err
    assert "empty" in cli("dlq", "delete", "--label", "", "--yes").err
    assert cli("dlq", "delete", "--label", "a", "--yes").out == "Deleted 2 entries.\n"
    hookstash.hold()
    assert len(cli("dlq", "retry", "--all").out.split()) == 2
    assert hookstash.dlq() == []


def test_schedules_queues_keys_and_env(hookstash, cli):
    inbox = hookstash.inbox()
    cli("schedules", "create", "0 * * * *", inbox.url, "--id", "hourly", "-d", "x", "--queue", "q")
    cli("advance", "2h")
    assert len(inbox.requests()) == 2
    cli("schedules", "pause", "hourly")
    cli("queues", "set", "q", "--parallelism", 3)
    cli("queues", "pause", "q")
    assert "paused" in cli("schedules").out
    assert cli("queues").out.splitlines()[1].split() == ["q", "paused", "3", "0"]
    assert cli("schedules", "delete", "hourli").err == "Error: schedule hourli not found\n"
    assert cli("env", "--json").json() == dict(hookstash.environ)
    assert cli("keys", "rotate", "--json").json()["current"] == hookstash.next_signing_key
    assert hookstash.next_signing_key in cli("keys", "show").out


def test_a_token_works_within_its_scope(hookstash, cli):
    token = cli(
        "token", "--sub", "ci", "--scope", "publish", "--destination", "stream://a"
    ).out.strip()
    assert [cli("publish", f"stream://{name}", "--token", token).code for name in "ab"] == [0, 1]
    assert "`pools`" in cli("token", "--sub", "ci", "--scope", "work").err


def test_mistakes_are_one_line_that_says_what_to_do(hookstash, cli):
    for args, said in [
        (
            ["logs", "--url", f"http://127.0.0.1:{free_port()}"],
            "start a server with `hookstash dev`",
        ),
        (["logs", "--url", "localhost:8080"], "must look like"),
        (["logs", "--token", "wrong"], "QSTASH_TOKEN"),
        (["advance", "3 days"], "unknown unit"),
        (["publish", "stream://s", "--delay", "soon"], "such as 30s"),
        (["work", "p", "--", "no-such-program"], "no such program"),
        (["work", "p", "--token", "wrong", "--", "cat"], "refuses this worker"),
    ]:
        ran = cli(*args)
        assert (ran.code, ran.err.count("\n"), said in ran.err) == (1, 1, True), ran


def test_logs_follow_shows_the_past_and_then_each_event_once(hookstash, cli):
    first = cli("publish", "pool://p").out.strip()
    with Program(*HOOKSTASH, "logs", "--follow", "--json", env=hookstash.environ) as following:
        until(lambda: first in following.output)
        second = cli("publish", "stream://s").out.strip()
        until(lambda: "DELIVERED" in following.output)
        ids = [json.loads(line)["messageId"] for line in following.output.splitlines()]
    assert ids == [first, second, second, second]


def test_import_copies_from_another_server(hookstash, cli):
    with DevServer(set_environ=False) as source:
        at_source = ("--url", source.url)
        source._client.call(
            "POST", "/v2/topics/g/endpoints", {"endpoints": [{"url": "stream://s", "name": "a"}]}
        )
        cli("queues", "set", "q", "--parallelism", 3, *at_source)
        options = (
            "-H",
            "X-A: é",
            "-H",
            "Upstash-Flow-Control-Key: k",
            "-H",
            "Upstash-Flow-Control-Value: rate=2",
        )
        options += (
            "--queue",
            "q",
            "--delay",
            "1m",
            "--retries",
            0,
            "--label",
            "a",
            "--callback",
            "stream://c",
        )
        cli(
            "schedules",
            "create",
            "0 4 * * *",
            "g",
            "--id",
            "whole",
            *options,
            *at_source,
            input=b"\xff",
        )
        hidden = ("-H", "Upstash-Redact-Fields: body", "-d", "hush")
        cli("schedules", "create", "0 4 * * *", "g", "--id", "hidden", *hidden, *at_source)
        command = ("import", "--from", source.url, "--token", source.token)

        assert cli(*command, "--dry-run").out.count("to copy") == 3
        assert cli("queues", "--json").json() == []
        ran = cli(*command)
        assert (ran.code, "its body is redacted" in ran.out) == (1, True)
        assert cli(*command).out.count("left as it is") == 3
        assert "to itself" in cli(*command, "--to", source.url).err
        assert "--token" in cli(*command[:-1], "wrong").err
        _, original = cli("schedules", "--json", *at_source).json()
    [copy] = cli("schedules", "--json").json()
    assert copy == original | {"isPaused": True, "createdAt": copy["createdAt"]}
    assert cli("queues", "--json").json()[0]["parallelism"] == 3
