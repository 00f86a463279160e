"""The dev credentials are public, so keep pages in a developer's browser from using them."""

from ipaddress import ip_address

from aiohttp.web import BaseRequest

from hookstash.core.errors import Forbidden, quoted
from hookstash.core.settings import Server


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def check_dev_request(request: BaseRequest, server: Server) -> None:
    headers = request.headers
    host, origin = headers.get("Host", "").lower(), headers.get("Origin")
    if origin not in server.cors_origins:
        foreign = origin is not None and origin.lower().partition("://")[2] != host
        if foreign or headers.get("Sec-Fetch-Site") == "cross-site":
            raise Forbidden(
                "hookstash dev refuses requests from other sites' pages (setting "
                "server.cors_origins)"
            )
    # A name that someone else controls can be made to point here.
    if host and is_loopback(server.host) and not _is_own(host, server):
        raise Forbidden(
            f"hookstash dev does not answer to the host {quoted(host)} "
            "(setting server.allowed_hosts)"
        )


def _is_own(host: str, server: Server) -> bool:
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    if name == "localhost" or any(each.lower() in (name, host) for each in server.allowed_hosts):
        return True
    try:
        ip_address(name)
    except ValueError:
        return False
    return True
