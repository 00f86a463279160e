"""Requests to whichever node answers."""

import asyncio
import itertools
import json
import random
import time

import aiohttp
from yarl import URL

from tests.faults.cluster import PATIENCE
from tests.support.credentials import TOKEN
from tests.support.server import Reply


class Api:
    def __init__(self, run, session):
        self.session = session
        self._run = run
        self._keys = itertools.count()

    def any_url(self):
        return random.choice(self._run.cluster.nodes).url

    async def attempt(self, method, path, *, headers=None, **options):
        """One try at one node. None if that gave no answer or a 503: it may have worked or not."""
        try:
            async with self.session.request(
                method,
                URL(self.any_url() + path, encoded=True),
                headers={"Authorization": f"Bearer {TOKEN}"} | (headers or {}),
                **options,
            ) as response:
                reply = Reply(response.status, response.headers, await response.read())
        except (aiohttp.ClientError, TimeoutError):
            reply = None
        if reply and reply.status < 500:
            return reply
        if reply and (reply.status != 503 or "Retry-After" not in reply.headers):
            self._run.problem(f"{method} {path} was answered {reply.status}: {reply.body}")
        await asyncio.sleep(0.05)
        return None

    async def request(self, method, path, **options):
        """Tries until a node answers, so the request must be safe to repeat."""
        deadline = time.monotonic() + PATIENCE
        while not (reply := await self.attempt(method, path, **options)):
            if time.monotonic() > deadline:
                logs = [node.output[-3000:] for node in self._run.cluster.nodes]
                raise AssertionError(f"no node has answered {path} for {PATIENCE} s: {logs}")
        return reply

    async def publish(self, items, *, insist=True):
        """Takes batch items, of which one alone goes through publish or enqueue. Returns their ids.

        It insists by repeating the request under an Idempotency-Key. If it does not, and gets no
        acknowledgement, it returns no ids.
        """
        headers = {"Idempotency-Key": f"request-{next(self._keys)}"} if insist else {}
        if len(items) == 1:
            [item] = items
            route = f"enqueue/{item['queue']}" if item.get("queue") else "publish"
            path, body = f"/v2/{route}/{item['destination']}", item.get("body", "")
            headers |= item.get("headers", {})
        else:
            path, body = "/v2/batch", json.dumps(items)
        send = self.request if insist else self.attempt
        reply = await send("POST", path, headers=headers, data=body.encode())
        if reply is None:
            return []
        assert reply.status in (201, 202), reply
        receipts = [reply.json()] if len(items) == 1 else reply.json()
        ids = [receipt["messageId"] for receipt in receipts]
        for id_, item in zip(ids, items, strict=True):
            self._run.ledger.acknowledged[id_] = item.get("body", "").encode()
        return ids
