import pytest
from prometheus_client.parser import text_string_to_metric_families

OPERATOR = {"metrics": {"token": "operator"}}


async def scrape(server):
    text = (await server.using("operator").get("/metrics")).body.decode()
    return {
        (sample.name.removeprefix("hookstash_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


async def test_they_count_what_happens_and_what_waits(start_server, receiver):
    server = await start_server(**OPERATOR)
    await server.publish(receiver.url)
    await server.publish(receiver.reply("/bad", 500), retries=1, retry_delay=0)
    await server.publish(receiver.url, delay="2h")
    await (await server.add_tenant()).publish("pool://p", headers={"Hookstash-Priority": "7"})
    await server.drain()
    receiver.hang("/hang")
    for _ in range(2):
        await server.publish(receiver.url + "/hang", queue="q")
    await receiver.wait(1, "/hang")
    await server.jump("1h")
    async with server.stream():
        found = await scrape(server)
    expected = {
        ("published_total",): 6,
        ("attempts_total", "delivered"): 1,
        ("attempts_total", "retried"): 1,
        ("attempts_total", "failed"): 1,
        ("delivery_seconds_count",): 3,
        ("backlog",): 4,
        ("dlq_size",): 1,
        ("requests_in_flight",): 1,
        ("stream_readers",): 1,
        ("oldest_due_age_seconds", "origin"): 0,
    }
    assert {name: found[name] for name in expected} == expected
    assert all(3600 <= found["oldest_due_age_seconds", lane] < 3660 for lane in ("pool", "queue"))
    assert found["commit_seconds_bucket", "+Inf"] == found["commit_seconds_count",] > 0


async def test_no_label_grows_with_urls_or_keys(start_server):
    server = await start_server(**OPERATOR)
    before = await scrape(server)
    for n in range(5):
        await server.publish(
            f"stream://s{n}", flow_control_key=f"k{n}", flow_control_value="rate=1"
        )
    await server.drain()
    assert (await scrape(server)).keys() == before.keys()


@pytest.mark.parametrize(("settings", "status"), [({}, 403), (OPERATOR, 401), ({"dev": True}, 200)])
async def test_a_tenants_token_is_not_enough(start_server, settings, status):
    assert (await (await start_server(**settings)).get("/metrics")).status == status
