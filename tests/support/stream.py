import asyncio
import json

from tests.support.waiting import PATIENCE


class Stream:
    """An open event stream, read as `EventSource` reads it."""

    def __init__(self, response):
        self.response, self.last_id = response, None

    async def next(self):
        """The next event's data, "gap", or None once the stream has closed."""
        fields = {}
        async with asyncio.timeout(PATIENCE):
            while line := await self._line():
                name, _, value = line.decode().rstrip("\n").partition(": ")
                if line != b"\n":
                    fields[name] = value
                    continue
                self.last_id = fields.get("id", self.last_id)
                if "data" in fields:
                    return fields.get("event") or json.loads(fields["data"])
                fields = {}
        return None

    async def take(self, count):
        return [await self.next() for _ in range(count)]

    async def _line(self):
        return await self.response.content.readline()
