// The dev kit of the server that QSTASH_URL names.
import assert from "node:assert/strict";

export const base = process.env.QSTASH_URL;

export async function api(method, path, body) {
  const response = await fetch(base + path, {
    method,
    headers: { Authorization: `Bearer ${process.env.QSTASH_TOKEN}` },
    body: body && JSON.stringify(body),
  });
  const text = await response.text();
  assert.ok(response.ok, text);
  return JSON.parse(text);
}

export const kit = (action, body = {}) => api("POST", `/ext/v1/dev/${action}`, body);
export const advance = (by) => kit("advance", { by });
export const received = async (name) => (await api("GET", `/ext/v1/dev/inboxes/${name}`)).requests;

export async function inbox(name, ...replies) {
  replies = replies.map((reply) => (typeof reply === "number" ? { status: reply } : reply));
  await api("PUT", `/ext/v1/dev/inboxes/${name}`, { replies });
  return `${base}/inbox/${name}`;
}

// Notes which methods of the objects' classes are called. The function returned lists the others.
export function watch(objects, except = []) {
  const uncalled = new Set();
  for (const object of objects) {
    const prototype = Object.getPrototypeOf(object);
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(prototype))) {
      const label = `${object.constructor.name}.${name}`;
      if (typeof value !== "function" || name === "constructor" || except.includes(name)) continue;
      uncalled.add(label);
      prototype[name] = function (...args) {
        uncalled.delete(label);
        return value.apply(this, args);
      };
    }
  }
  assert.ok(uncalled.size);
  return () => [...uncalled];
}

// The APIs that a client offers as properties.
export function apisOf(client) {
  const properties = Object.entries(Object.getOwnPropertyDescriptors(Object.getPrototypeOf(client)));
  const apis = properties.filter(([, { get }]) => get).map(([name]) => client[name]);
  return [...new Map(apis.map((each) => [each.constructor, each])).values()];
}
