"""Who is calling, and whether they may."""

from urllib.parse import unquote

from hookstash.core.errors import Forbidden, Unauthorized
from hookstash.core.tenants import Access, Scope
from hookstash.node import Node
from hookstash.web.call import TOKEN_PARAMETER, Call


def token_of(call: Call) -> str:
    """The query's token comes first: a webhook's sender may use `Authorization` for its own."""
    for pair in call.raw_query.split("&") if call.raw_query else ():
        name, _, value = pair.partition("=")
        if name == TOKEN_PARAMETER:
            return unquote(value)  # a raw + is part of the base64, not a space
    scheme, _, token = call.request.headers.get("Authorization", "").strip().partition(" ")
    if scheme.lower() != "bearer" or not token:
        raise Unauthorized("send it as `Authorization: Bearer <token>`")
    return token.strip()


async def authenticate(node: Node, token: str) -> Access:
    access = node.directory.find_access(token)
    if access is None:
        raise Unauthorized()
    return access


def authorize(access: Access, scope: Scope, by_label: bool) -> None:
    if scope not in access.scopes:
        if scope is Scope.ADMIN:
            raise Forbidden("this needs the tenant's full token")
        raise Forbidden(f"this token does not have the scope {scope}")
    if access.labels is not None and not by_label:
        raise Forbidden("this token is limited to labels, which this route cannot honour")
