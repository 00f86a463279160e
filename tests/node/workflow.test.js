// Every step kind and every Client method of @upstash/workflow, with signatures checked.
import assert from "node:assert/strict";
import { after, beforeEach, describe, test } from "node:test";

import { Client as QStash } from "@upstash/qstash";
import { Client, WorkflowNonRetryableError, WorkflowRetryAfterError } from "@upstash/workflow";

import { hosts, listen } from "./hosting.js";
import { advance, inbox, kit, received, watch } from "./support.js";

console.error = console.warn = () => {}; // the SDK logs the errors that these tests cause

const client = new Client({ token: process.env.QSTASH_TOKEN });
const uncalled = watch([client, client.dlq]);
let seen, broken;

function define(workflow) {
  const note = (context, name, result) => context.run(name, () => (seen.push(name), result));
  const child = workflow(async (context) => {
    const { n, fate } = context.requestPayload;
    await note(context, "child");
    if (fate === "fail") throw new WorkflowNonRetryableError("no");
    if (fate === "cancel") await context.cancel();
    return n * 2;
  });
  return {
    child,
    steps: workflow(async (context) => {
      const { ask, until } = context.requestPayload;
      const first = await note(context, "first", { text: "é华" });
      await context.sleep("month", "30d");
      await context.sleepUntil("moment", until);
      const [a, , call, event, invoked] = await Promise.all([
        note(context, "a", "A"),
        context.sleep("nap", 60),
        context.call("ask", { url: ask, method: "PUT", body: JSON.stringify(first), retries: 1 }),
        context.waitForEvent("never", "nothing", { timeout: "1h" }),
        context.invoke("double", { workflow: child, body: { n: 21 } }),
      ]);
      const user = context.headers.get("x-user");
      return [a, call.status, call.body, event.timeout, invoked.body, user, context.label];
    }),
    waits: workflow(async (context) => {
      const webhook = await context.createWebhook("hook");
      await context.run("tell", () => seen.push(webhook.webhookUrl));
      const { request } = await context.waitForWebhook("called", webhook, "1d");
      const { eventData } = await context.waitForEvent("approval", "approved");
      const early = await context.waitForEvent("early", "early");
      return [request.method, request.url, await request.text(), eventData, early.eventData];
    }),
    notifier: workflow(async (context) => {
      const { notifyResponse } = await context.notify("wake", "approved", { by: "a run" });
      return notifyResponse.length;
    }),
    parent: workflow(async (context) => {
      const invoke = (fate) => context.invoke(fate, { workflow: child, body: { fate } });
      return [(await invoke("fail")).isFailed, (await invoke("cancel")).isCanceled];
    }),
    large: workflow(async (context) => {
      let total = context.requestPayload.text.length;
      for (const name of "abc") total += (await note(context, name, name.repeat(40_000))).length;
      return total;
    }),
    patient: workflow((context) =>
      context.run("limited", () => {
        if (seen.push("tried") === 1) throw new WorkflowRetryAfterError("later", "2h");
      }),
    ),
    fragile: workflow(
      async (context) => {
        await note(context, "safe");
        return await context.run("risky", () => {
          if (broken) throw new Error("boom");
          return "mended";
        });
      },
      {
        failureFunction({ context, failStatus, failResponse }) {
          seen.push([context.requestPayload, failStatus, failResponse]);
          if (broken === "badly") throw new Error("this too");
          return "noted";
        },
      },
    ),
  };
}

async function logOf(workflowRunId) {
  return (await client.logs({ filter: { workflowRunId } })).runs[0];
}

async function resultOf({ workflowRunId }) {
  await kit("drain");
  const run = await logOf(workflowRunId);
  assert.equal(run.workflowState, "RUN_SUCCESS", JSON.stringify(run.steps.at(-1)));
  return run.workflowRunResponse && JSON.parse(run.workflowRunResponse);
}

for (const [name, host] of Object.entries(hosts)) {
  const { server, url } = await listen(host(define));
  const trigger = (path, body = {}, more = {}) => client.trigger({ url: `${url}/${path}`, body, ...more });

  describe(name, () => {
    after(() => server.close().closeAllConnections());
    beforeEach(async () => {
      [seen, broken] = [[], true];
      await kit("reset");
    });

    test("runs, sleeps, calls, waits and invokes, also side by side", async () => {
      const reply = { status: 201, header: { "Content-Type": "application/json" }, body: '{"a":1}' };
      const ask = await inbox("ask", 500, reply);
      const options = { headers: { "x-user": "1" }, label: "team", flowControl: { key: "k", parallelism: 1 } };
      const run = await trigger("steps", { ask, until: Date.now() / 1000 + 40 * 86400 }, options);
      await advance("39d");
      assert.deepEqual(seen, ["first"]);
      await advance("2d");
      assert.deepEqual(await resultOf(run), ["A", 201, { a: 1 }, true, 42, "1", "team"]);
      assert.deepEqual(seen.sort(), ["a", "child", "first"]);
      assert.deepEqual((await received("ask")).map(({ body }) => body), Array(2).fill('{"text":"é华"}'));
      const { steps } = await logOf(run.workflowRunId);
      assert.deepEqual(
        steps.map((group) => group.steps.map(({ stepType }) => stepType).join("+")),
        ["Initial", "Run", "SleepFor", "SleepUntil", "Run+SleepFor+Call+Wait+Invoke"],
      );
      assert.equal(steps[2].steps[0].sleepFor, 30 * 86_400_000);
      assert.deepEqual([steps[4].steps[2].callUrl, steps[4].steps[2].callResponseStatus], [ask, 201]);
    });

    test("webhooks, notifies and lookback", async () => {
      const run = await trigger("waits");
      assert.deepEqual(await client.notify({ eventId: "early", eventData: "kept", ...run }), []);
      await kit("drain");
      assert.ok((await fetch(`${seen[0]}?a=1`, { method: "PUT", body: "ring" })).ok);
      await kit("drain");
      assert.deepEqual((await client.getWaiters({ eventId: "approved" })).map((each) => each.url), [`${url}/waits`]);
      assert.equal(await resultOf(await trigger("notifier")), 1);
      assert.deepEqual(await resultOf(run), ["PUT", `${seen[0]}?a=1`, "ring", { by: "a run" }, "kept"]);
    });

    test("a child that fails or cancels itself", async () => {
      assert.deepEqual(await resultOf(await trigger("parent")), [true, true]);
    });

    test("a history or a payload that is too large to send", async () => {
      for (const size of [1, 150_000]) {
        const run = await trigger("large", { text: "x".repeat(size) }, { retries: 0 });
        assert.equal(await resultOf(run), 120_000 + size);
      }
    });

    test("a step that asks to be retried later", async () => {
      const run = await trigger("patient");
      await advance("119m");
      assert.equal((await logOf(run.workflowRunId)).steps.at(-1).steps[0].state, "STEP_RETRY");
      await advance("1m");
      await resultOf(run);
    });

    test("a plain request starts a run", async () => {
      await new QStash().publishJSON({ url: `${url}/child`, body: { n: 4 } });
      await kit("drain");
      assert.equal(await resultOf((await client.logs()).runs[0]), 8);
    });

    test("cancelling", async () => {
      const later = { url: `${url}/child`, body: {}, delay: "1h" };
      const [a] = await client.trigger([later, { ...later, label: "x" }, later, later]);
      assert.deepEqual(await client.cancel(a.workflowRunId), { cancelled: 1 });
      assert.deepEqual(await client.cancel({ filter: { label: "x" } }), { cancelled: 1 });
      assert.deepEqual(await client.cancel({ filter: { workflowUrl: url } }), { cancelled: 0 });
      assert.deepEqual(await client.cancel({ filter: { workflowUrlStartingWith: url } }), { cancelled: 2 });
      await advance("2h");
      assert.deepEqual(seen, []);
    });

    test("failure functions and the DLQ", async () => {
      broken = "badly";
      for (const n of [1, 2, 3]) {
        await trigger("fragile", { n }, { retries: 0, label: `l${n}` });
        await kit("drain");
      }
      assert.deepEqual(seen.slice(0, 2), ["safe", [{ n: 1 }, 500, "boom"]]);
      const [third, second, first] = (await client.dlq.list()).messages;
      assert.equal(first.failureCallbackInfo.state, "CALLBACK_FAIL");
      broken = true;
      await client.dlq.retryFailureFunction({ dlqId: first.dlqId });
      await kit("drain");
      const { failureFunction, steps } = await logOf(first.workflowRunId);
      assert.deepEqual([failureFunction.state, failureFunction.responseBody], ["CALLBACK_SUCCESS", '{"result":"noted"}']);
      assert.deepEqual([steps.at(-1).type, steps.at(-1).steps[0].stepName], ["next", "risky"]);

      [seen, broken] = [[], false];
      assert.equal(await resultOf((await client.dlq.resume(first.dlqId)).workflowRuns[0]), "mended");
      assert.deepEqual(seen, []);
      const restarted = await client.dlq.restart({ filter: { label: second.label } }, { retries: 1 });
      assert.equal(await resultOf(restarted.workflowRuns[0]), "mended");
      assert.deepEqual(seen, ["safe"]);
      assert.equal((await client.dlq.delete([third.dlqId, first.dlqId])).deleted, 1);
    });
  });
}

test("no method was left out", () => assert.deepEqual(uncalled(), []));
