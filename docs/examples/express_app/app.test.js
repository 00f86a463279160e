import assert from "node:assert/strict";
import { once } from "node:events";
import { test } from "node:test";

import { createApp } from "./app.js";

async function devKit(action, body = {}) {
  const response = await fetch(`${process.env.QSTASH_URL}/ext/v1/dev/${action}`, {
    method: "POST",
    headers: { Authorization: `Bearer ${process.env.QSTASH_TOKEN}` },
    body: JSON.stringify(body),
  });
  assert.ok(response.ok, await response.text());
}

test("a charge is tried again until it works", async (t) => {
  const attempts = [];
  const server = createApp((order) => attempts.push(order) === 3).listen(0, "127.0.0.1");
  t.after(() => server.close().closeAllConnections());
  await once(server, "listening");
  await devKit("reset");

  await fetch(`http://127.0.0.1:${server.address().port}/orders/7`, { method: "POST" });
  await devKit("drain");
  assert.deepEqual(attempts, ["7"]);

  await devKit("advance", { by: "1d" });
  assert.deepEqual(attempts, ["7", "7", "7"]);
});
