"""Which pages on other origins may read events."""

from aiohttp.web import BaseRequest

from hookstash.core.settings import Server


def cors_headers(request: BaseRequest, server: Server) -> dict[str, str]:
    origin = request.headers.get("Origin", "")
    allowed = {each.rstrip("/").lower() for each in server.cors_origins}
    if not origin or allowed.isdisjoint((origin.lower(), "*")):
        return {"Vary": "Origin"}
    return {
        "Access-Control-Allow-Origin": origin,
        "Access-Control-Allow-Headers": "Authorization, Last-Event-ID",
        "Vary": "Origin",
    }
