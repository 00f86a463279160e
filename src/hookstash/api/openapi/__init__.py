"""The API's OpenAPI description. The tests hold every route and every reply to it."""

from functools import cache

from aiohttp.web import Response

from hookstash.web.call import Call
from hookstash.web.replies import reply
from hookstash.web.routing import Routes

routes = Routes()


@routes.add("GET", "/openapi.json", None)
async def describe_api(call: Call) -> Response:
    return reply(description() | {"servers": [{"url": call.base_url}]})


@cache
def description() -> dict[str, object]:
    # Built on first use, since the server must start quickly.
    from hookstash import __version__
    from hookstash.api.openapi import extensions, qstash, workflow

    paths: dict[str, dict[str, object]] = {}
    for module in (qstash, workflow, extensions):
        for method, path, operation in module.api:
            paths.setdefault(path, {})[method.lower()] = operation
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "hookstash",
            "version": __version__,
            "summary": "A self-hosted HTTP message queue that speaks QStash's protocol",
        },
        "security": [{"bearer": []}, {"query": []}],
        "paths": paths,
        "components": {
            "schemas": qstash.api.schemas | workflow.api.schemas | extensions.api.schemas,
            "securitySchemes": {
                "bearer": {"type": "http", "scheme": "bearer"},
                "query": {"type": "apiKey", "in": "query", "name": "qstash_token"},
            },
        },
    }
