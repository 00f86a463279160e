"""Every method of the `qstash` package, blocking and async, against a server process."""

import asyncio
import inspect
import json
from base64 import b64decode

import pytest
from qstash import AsyncQStash, QStash, Receiver
from qstash.chat import custom
from qstash.errors import QStashError, SignatureError
from qstash.log import LogState
from qstash.schedule import ScheduleState

from hookstash.testing import Reply

SCENARIOS = {}


def covers(api):
    return lambda scenario: SCENARIOS.setdefault(api, scenario)


class Recorded:
    """A client, or one of its APIs, that notes which methods are called."""

    def __init__(self, target, run, called, api=None):
        self._target, self._run, self._called, self._api = target, run, called, api

    def __getattr__(self, name):
        found = getattr(self._target, name)
        if self._api is None:
            return Recorded(found, self._run, self._called, name)
        self._called.add((self._api, name))
        return lambda *args, **options: self._run(found(*args, **options))


@pytest.mark.parametrize("kind", [QStash, AsyncQStash])
@pytest.mark.parametrize(
    "api", sorted(name for name in vars(QStash("token")) if name not in ("http", "chat"))
)
def test_every_method(hookstash, kind, api):
    client, called = kind(hookstash.token), set()
    with asyncio.Runner() as runner:
        run = runner.run if kind is AsyncQStash else lambda result: result
        SCENARIOS[api](Recorded(client, run, called), hookstash)
    methods = inspect.getmembers(getattr(client, api), inspect.ismethod)
    assert {(api, name) for name, _ in methods if not name.startswith("_")} - called == set()


@covers("message")
def messages(client, server):
    inbox, told = server.inbox("a"), server.inbox("told")
    inbox.reply(500, Reply(200, "华语"))
    sent = client.message.publish(
        url=inbox.url,
        body=b"\xff",
        method="PUT",
        headers={"X-A": "1"},
        callback=told.url,
        callback_headers={"X-B": "2"},
        retries=1,
        retry_delay="1000",
        delay=60,
        flow_control={"key": "k", "rate": 5, "period": "1m"},
        label="a",
    )
    message = client.message.get(sent.message_id)
    assert (message.body_base64, message.headers, message.max_retries) == (
        "/w==",
        {"X-A": ["1"]},
        1,
    )
    assert (message.flow_control.period, message.retry_delay_expression) == (60, "1000")
    server.advance("62s")
    assert [(each.method, each.body) for each in inbox.requests()] == [("PUT", b"\xff")] * 2
    first, last = told.requests()
    assert (first.json()["status"], b64decode(last.json()["body"]).decode()) == (500, "华语")
    assert last.headers["X-B"] == "2"

    server.hold()
    again = [client.message.publish_json(url=inbox.url, body=1, deduplication_id="d") for _ in "ab"]
    assert [each.deduplicated for each in again] == [False, True]
    client.url_group.upsert_endpoints("g", [{"url": inbox.url}])
    assert client.message.enqueue(queue="q", url_group="g", body="x")[0].url == inbox.url
    queued = client.message.enqueue_json(queue="q", url=inbox.url, body={"a": 1})
    assert client.message.get(queued.message_id).queue == "q"
    one, [other] = client.message.batch([{"url": inbox.url}, {"url_group": "g", "queue": "q"}])
    [last] = client.message.batch_json([{"url": inbox.url, "body": [1]}])
    client.message.cancel(last.message_id)
    with pytest.raises(QStashError, match="not found"):
        client.message.get(last.message_id)
    assert client.message.cancel_many([]) == 0
    assert client.message.cancel_many([one.message_id, other.message_id]) == 2
    assert client.message.cancel_all() == 3

    provider = custom(base_url=inbox.url, token="secret")
    asked = client.message.publish_json(
        api={"name": "llm", "provider": provider}, body={}, callback=told.url
    )
    assert client.message.get(asked.message_id).headers["Authorization"] == ["Bearer secret"]


@covers("signing_key")
def keys(client, server):
    inbox, before = server.inbox(), client.signing_key.get()
    receiver = Receiver(before.current, before.next)

    def verify(body):
        client.message.publish(url=inbox.url, body=body)
        server.drain()
        signature = inbox.requests()[-1].headers["Upstash-Signature"]
        receiver.verify(signature=signature, body=body, url=inbox.url)

    verify('{ "a" : "é" }\n')
    assert client.signing_key.rotate().current == before.next
    verify("")
    client.signing_key.rotate()
    with pytest.raises(SignatureError):
        verify("too late")


@covers("dlq")
def dead_letters(client, server):
    url, told = server.inbox().reply(Reply(503, "busy")).url, server.inbox("told")
    for label in "aab":
        client.message.publish(url=url, body="x", label=label, failure_callback=told.url)
    client.message.publish(url="http://127.0.0.1:1/", retries=0)
    server.advance("1h")
    page = client.dlq.list(count=3)
    assert len(client.dlq.list(cursor=page.cursor).messages) == 1
    a, b = client.dlq.list(filter={"label": "a", "response_status": 503}).messages
    assert client.dlq.get(a.dlq_id).response_body == "busy"
    assert a.dlq_id in [each.json()["dlqId"] for each in told.requests()]
    client.dlq.delete(a.dlq_id)
    assert client.dlq.delete_many([a.dlq_id, b.dlq_id]) == 1
    assert sorted(each.response_status for each in client.dlq.list().messages) == [0, 503]


@covers("log")
def logs(client, server):
    url = server.inbox().reply(500, 200).url
    sent = client.message.publish(url=url, body="x", retry_delay="0", redact={"header": True})
    client.message.cancel(client.message.publish(url=url, delay="1h").message_id)
    server.drain()
    found = client.log.list(filter={"message_id": sent.message_id}).logs
    assert [each.state.value for each in reversed(found)] == [
        "CREATED",
        "ACTIVE",
        "ERROR",
        "RETRY",
        "ACTIVE",
        "DELIVERED",
    ]
    assert len(client.log.list(filter={"state": LogState.CANCELED}).logs) == 1
    assert len(client.log.list(cursor=client.log.list(count=4).cursor).logs) == 5


@covers("queue")
def queues(client, server):
    inbox = server.inbox()
    client.queue.upsert("q", parallelism=2)
    client.queue.pause("q")
    client.message.enqueue(queue="q", url=inbox.url)
    queue = client.queue.get("q")
    assert (queue.parallelism, queue.paused, queue.lag, client.queue.list()) == (
        2,
        True,
        1,
        [queue],
    )
    client.queue.resume("q")
    inbox.wait()
    client.queue.delete("q")
    assert client.queue.list() == []


@covers("schedule")
def schedules(client, server):
    inbox = server.inbox()
    id_ = client.schedule.create(destination=inbox.url, cron="0 0 1 1 *", body="old", queue="q")
    assert (
        client.schedule.create_json(
            destination=inbox.url, cron="0 * * * *", body=[1], schedule_id=id_
        )
        == id_
    )
    client.schedule.pause(id_)
    server.advance("2h")
    assert client.schedule.get(id_).paused
    client.schedule.resume(id_)
    server.advance("2h")
    assert [json.loads(each.body) for each in inbox.requests()] == [[1], [1]]
    [schedule] = client.schedule.list()
    assert list(schedule.last_schedule_states.values()) == [ScheduleState.SUCCESS]
    client.schedule.delete(id_)
    assert client.schedule.list() == []


@covers("url_group")
def groups(client, server):
    client.url_group.upsert_endpoints("g", [{"url": f"https://{n}.test", "name": n} for n in "abc"])
    client.url_group.remove_endpoints("g", [{"name": "a"}, {"url": "https://b.test"}])
    group = client.url_group.get("g")
    assert ([each.name for each in group.endpoints], client.url_group.list()) == (["c"], [group])
    client.url_group.delete("g")
    assert client.url_group.list() == []


@covers("flow_control")
def flow_control(client, server):
    inbox, api = server.inbox(), client.flow_control
    api.pause("k")
    for _ in range(5):
        client.message.publish(url=inbox.url, flow_control={"key": "k", "rate": 9, "period": 600})
    api.pin("k", {"parallelism": 1, "rate": 2, "period": 3600})
    key = api.get("k")
    assert (key.is_paused, key.wait_list_size, key.rate_max, key.is_pinned_rate) == (
        True,
        5,
        2,
        True,
    )
    for step, delivered in ((api.resume, 2), (api.reset_rate, 4)):
        step("k")
        server.drain()
        assert len(inbox.requests()) == delivered
    api.unpin("k", {"rate": True})
    assert (api.get("k").is_pinned_rate, api.get("k").is_pinned_parallelism) == (False, True)
    assert api.get_global_parallelism().parallelism_max == 1000
