// Serves workflows in the two ways that apps do. Each is at /<its name>.
import { once } from "node:events";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";

import { serve } from "@upstash/workflow";
import { createWorkflow, serveMany } from "@upstash/workflow/express";
import express from "express";

// `define` is given a function that makes a workflow, and returns the workflows by name.
export const hosts = {
  fetch(define) {
    const workflows = define((routeFunction, options) => ({ routeFunction, options }));
    const handlers = {};
    for (const [name, workflow] of Object.entries(workflows)) {
      workflow.workflowId = name;
      handlers[`/${name}`] = serve(workflow.routeFunction, workflow.options).handler;
    }
    return async (incoming, outgoing) => {
      try {
        const { method, headers } = incoming;
        const init = { method, headers, body: await buffer(incoming) };
        const response = await handlers[incoming.url](new Request(`http://${headers.host}${incoming.url}`, init));
        outgoing.writeHead(response.status, Object.fromEntries(response.headers));
        outgoing.end(await response.text());
      } catch {
        outgoing.destroy(); // the sender was killed halfway
      }
    };
  },
  express: (define) =>
    express().set("env", "test").use(express.json()).post("/:name", serveMany(define(createWorkflow))),
};

export async function listen(handler, port = 0) {
  const server = createServer(handler).listen(port, "127.0.0.1");
  await once(server, "listening");
  return { server, url: `http://127.0.0.1:${server.address().port}` };
}
