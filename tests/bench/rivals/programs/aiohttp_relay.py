"""A request in, a signed request out, and nothing stored."""

import asyncio

import aiohttp
from front import serve, signed_headers


class Relay:
    def __init__(self):
        self._deliveries = set()

    async def connect(self, app):
        connector = aiohttp.TCPConnector(limit=256)
        async with aiohttp.ClientSession(connector=connector) as self._session:
            yield

    async def accept(self, *message):
        delivery = asyncio.create_task(self._deliver(*message))
        self._deliveries.add(delivery)
        delivery.add_done_callback(self._deliveries.discard)

    async def _deliver(self, message_id, url, content_type, body):
        headers = signed_headers(message_id, url, content_type, body)
        async with self._session.post(url, data=body, headers=headers) as response:
            await response.read()


if __name__ == "__main__":
    relay = Relay()
    serve(relay.accept, relay.connect)
