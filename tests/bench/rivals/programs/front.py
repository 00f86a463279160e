"""What the Python rivals share: the publish route and the signature."""

import base64
import hashlib
import os
import time
import uuid

import jwt

AUTHORIZATION = f"Bearer {os.environ['TOKEN']}"
SIGNING_KEY = os.environ["SIGNING_KEY"]


def signed_headers(message_id, url, content_type, body):
    now = int(time.time())
    claims = {
        "iss": "Upstash",
        "sub": url,
        "iat": now,
        "nbf": 0,
        "exp": now + 300,
        "jti": uuid.uuid4().hex,
        "body": base64.urlsafe_b64encode(hashlib.sha256(body).digest()).decode(),
    }
    return {
        "Content-Type": content_type,
        "Upstash-Message-Id": message_id,
        "Upstash-Signature": jwt.encode(claims, SIGNING_KEY, "HS256"),
    }


def serve(accept, context=None):
    """Answers each publish once `accept(message_id, url, content_type, body)` has returned."""
    # Imported here, so that a Celery worker does not load them.
    import asyncio

    from aiohttp import web

    try:
        from uvloop import new_event_loop
    except ImportError:
        new_event_loop = asyncio.new_event_loop

    async def publish(request):
        if request.headers.get("Authorization") != AUTHORIZATION:
            raise web.HTTPUnauthorized
        message_id, url = uuid.uuid4().hex, request.raw_path.removeprefix("/v2/publish/")
        await accept(message_id, url, request.content_type, await request.read())
        return web.json_response({"messageId": message_id}, status=201)

    app = web.Application()
    app.router.add_post("/v2/publish/{url:.+}", publish)
    if context:
        app.cleanup_ctx.append(context)
    port = int(os.environ["PORT"])
    web.run_app(app, host="127.0.0.1", port=port, access_log=None, loop=new_event_loop())
