// @upstash/qstash 2.7, which sends bulk actions as JSON bodies and needs a numeric cursor.
import assert from "node:assert/strict";
import { test } from "node:test";

import { Client, Receiver } from "qstash-2.7";

import { inbox, kit, received } from "./support.js";

const client = new Client({ token: process.env.QSTASH_TOKEN });

test("publishing, verifying and managing", async () => {
  const url = await inbox("old");
  await client.urlGroups.addEndpoints({ name: "g", endpoints: [{ url: await inbox("bad", 500) }] });
  await client.queue({ queueName: "q" }).enqueueJSON({ url, body: { a: 1 } });
  await client.publish({ urlGroup: "g", retries: 0 });
  const later = await client.batch([{ url, delay: 60 }, { url, delay: 60 }]);
  await kit("drain");

  const [{ header, body }] = await received("old");
  const receiver = new Receiver({
    currentSigningKey: process.env.QSTASH_CURRENT_SIGNING_KEY,
    nextSigningKey: process.env.QSTASH_NEXT_SIGNING_KEY,
  });
  assert.ok(await receiver.verify({ signature: header["Upstash-Signature"][0], body, url }));

  assert.equal(await client.messages.deleteMany([later[0].messageId]), 1);
  assert.equal((await client.messages.get(later[1].messageId)).url, url);
  const first = await client.events({ filter: { count: 4 } });
  const rest = await client.events({ cursor: first.cursor });
  assert.deepEqual([first.events.length, rest.events.length], [4, 7]);
  const { messages } = await client.dlq.listMessages({ filter: { urlGroup: "g" } });
  assert.deepEqual(await client.dlq.deleteMany({ dlqIds: [messages[0].dlqId] }), { deleted: 1 });

  const { scheduleId } = await client.schedules.create({ destination: "g", cron: "0 0 1 1 *" });
  await client.schedules.pause({ schedule: scheduleId });
  assert.equal((await client.schedules.get(scheduleId)).isPaused, true);
});
