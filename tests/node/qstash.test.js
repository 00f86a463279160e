// Every method of @upstash/qstash.
import assert from "node:assert/strict";
import { beforeEach, test } from "node:test";

import { Client, Receiver, resend } from "@upstash/qstash";

import { advance, api, apisOf, inbox, kit, received, watch } from "./support.js";

const client = new Client();
const uncalled = watch([client, client.queue(), ...apisOf(client)], ["chat"]);
const pluck = (items, name) => items.map((item) => item[name]);

beforeEach(() => kit("reset"));

test("a message is signed, across a rotation of the keys", async () => {
  const url = await inbox("a");
  const receiver = new Receiver();
  const bodies = ['{ "a" : "é" }\n', undefined];
  for (const body of bodies) {
    await client.publish({ url: `${url}?x=%2F`, body });
    await kit("drain");
    const { header } = (await received("a")).at(-1);
    const signed = { signature: header["Upstash-Signature"][0], url: `${url}?x=%2F` };
    assert.ok(await receiver.verify({ ...signed, body: body ?? "" }));
    await assert.rejects(receiver.verify({ ...signed, body: "another" }));
    await api("POST", "/v2/keys/rotate");
  }
});

test("retries, both callbacks, the DLQ and logs", async () => {
  const url = await inbox("a", 500, 503, 200);
  const { messageId } = await client.publishJSON({
    url,
    body: { a: 1 },
    retries: 1,
    label: ["x", "y"],
    callback: await inbox("each"),
    failureCallback: await inbox("failed"),
  });
  await advance("1m");
  const reports = async (name) => (await received(name)).map(({ body }) => JSON.parse(body));
  assert.deepEqual(pluck(await reports("each"), "status"), [500, 503]);
  const [dead] = (await client.dlq.listMessages({ filter: { label: "y" } })).messages;
  assert.deepEqual([dead.messageId, dead.responseStatus], [messageId, 503]);
  assert.deepEqual(pluck(await reports("failed"), "dlqId"), [dead.dlqId]);

  const { logs } = await client.logs({ filter: { messageId } });
  assert.equal(pluck(logs, "state").reverse().join(" "), "CREATED ACTIVE ERROR RETRY ACTIVE ERROR FAILED");
  const [again] = (await client.dlq.retry(dead.dlqId)).responses;
  await kit("drain");
  const { events } = await client.events({ filter: { url, state: "DELIVERED" } });
  assert.deepEqual(pluck(events, "messageId"), [again.messageId]);

  const first = await client.logs({ count: 5 });
  const rest = await client.logs({ cursor: first.cursor });
  assert.deepEqual([...first.logs, ...rest.logs], (await client.logs()).logs);
});

test("bulk actions on the DLQ", async () => {
  const url = await inbox("a", 500);
  await client.batch([..."aabbcd"].map((label) => ({ url, label, retries: 0 })));
  await kit("drain");
  const idOf = async (label) => (await client.dlq.listMessages({ filter: { label } })).messages[0].dlqId;
  assert.equal((await client.dlq.delete(await idOf("c"))).deleted, 1);
  assert.equal((await client.dlq.deleteMany({ dlqIds: [await idOf("d")] })).deleted, 1);
  assert.equal((await client.dlq.delete({ filter: { label: "a" } })).deleted, 2);
  await kit("hold");
  const page = await client.dlq.retry({ all: true, count: 1 });
  assert.equal((await client.dlq.retry({ all: true, cursor: page.cursor })).responses.length, 1);
  assert.deepEqual((await client.dlq.listMessages()).messages, []);
});

test("getting, hurrying and cancelling messages", async () => {
  const url = await inbox("a");
  const sent = await client.batchJSON([..."aabcdef"].map((label) => ({ url, label, body: 1, delay: "1d" })));
  const [, , b, c, d, e] = pluck(sent, "messageId");
  assert.equal((await client.messages.get(b)).label, "b");
  await client.messages.runNow(b);
  await kit("drain");
  assert.equal((await received("a")).length, 1);
  assert.deepEqual(await client.messages.cancel({ filter: { label: "a" } }), { cancelled: 2 });
  assert.deepEqual(await client.messages.cancel(c), { cancelled: 1 });
  await client.messages.delete(d);
  assert.equal(await client.messages.deleteMany([d, e]), 1);
  assert.equal(await client.messages.deleteAll(), 1);
  await assert.rejects(client.messages.get(d), /not found/);
});

test("queues", async () => {
  const url = await inbox("a");
  const queue = client.queue({ queueName: "q" });
  await queue.upsert({ parallelism: 1 });
  await queue.pause();
  await queue.enqueue({ url, body: "1" });
  await queue.enqueueJSON({ url, body: 2 });
  assert.deepEqual([(await queue.get()).lag, pluck(await queue.list(), "paused")], [2, [true]]);
  await queue.resume();
  await kit("drain");
  assert.deepEqual(pluck(await received("a"), "body"), ["1", "2"]);
  await queue.delete();
  assert.deepEqual(await queue.list(), []);
});

test("schedules", async () => {
  const destination = await inbox("a");
  const { scheduleId } = await client.schedules.create({ destination, cron: "0 * * * *", body: "x", queueName: "q" });
  await client.schedules.pause({ schedule: scheduleId });
  await advance("1h");
  assert.equal((await client.schedules.get(scheduleId)).isPaused, true);
  await client.schedules.resume({ schedule: scheduleId });
  await advance("2h");
  assert.equal((await received("a")).length, 2);
  assert.deepEqual(pluck(await client.schedules.list(), "queueName"), ["q"]);
  await client.schedules.delete(scheduleId);
  assert.deepEqual(await client.schedules.list(), []);
});

test("URL groups", async () => {
  const endpoints = [{ name: "a", url: await inbox("a") }, { url: await inbox("b") }];
  await client.urlGroups.addEndpoints({ name: "g", endpoints });
  assert.deepEqual((await client.topics.get("g")).endpoints, endpoints);
  assert.deepEqual(pluck(await client.publish({ urlGroup: "g" }), "url"), pluck(endpoints, "url"));
  await client.urlGroups.removeEndpoints({ name: "g", endpoints: [{ name: "a" }] });
  assert.deepEqual(pluck(await client.urlGroups.list(), "endpoints"), [[endpoints[1]]]);
  await client.urlGroups.delete("g");
  await assert.rejects(client.publish({ urlGroup: "g" }), /topic g not found/);
});

test("flow control", async () => {
  const url = await inbox("a");
  const control = client.flowControl;
  await control.pause("k");
  await client.batch(Array(5).fill({ url, flowControl: { key: "k", rate: 9, period: "10m" } }));
  await control.pin("k", { rate: 2, period: 3600 });
  const key = await control.get("k");
  assert.deepEqual([key.isPaused, key.waitListSize, key.rateMax, key.isPinnedRate], [true, 5, 2, true]);
  await control.resume("k");
  await kit("drain");
  await control.resetRate("k");
  await kit("drain");
  assert.equal((await received("a")).length, 4);
  await control.unpin("k", { rate: true });
  assert.equal((await control.get("k")).isPinnedRate, false);
  assert.deepEqual(await control.getGlobalParallelism(), { parallelismMax: 1000, parallelismCount: 0 });
});

test("providers, redaction and hookstash's own options", async () => {
  await kit("hold");
  const provider = resend({ token: "secret" });
  const email = await client.publishJSON({ api: { name: "email", provider }, body: {}, redact: { header: true } });
  const { url, header } = await client.messages.get(email.messageId);
  assert.deepEqual([url, header.Authorization[0].slice(0, 9)], ["https://api.resend.com/emails", "REDACTED:"]);
  const job = { url: "pool://p", headers: { "Hookstash-Idempotency-Key": "once" } };
  assert.deepEqual(await client.publish(job), await client.publish(job));
});

test("cancelling a workflow run", async () => {
  await kit("hold");
  const { workflowRunId } = await api("POST", `/v2/trigger/${await inbox("a")}`);
  assert.equal(await client.workflow.cancel(workflowRunId), true);
  assert.equal((await api("GET", "/v2/workflows/logs")).runs[0].workflowState, "RUN_CANCELED");
});

test("no method was left out", () => assert.deepEqual(uncalled(), []));
