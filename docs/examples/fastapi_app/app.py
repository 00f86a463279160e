"""Sends a welcome email at once, and a reminder after three days."""

import os

from fastapi import FastAPI, HTTPException, Request
from qstash import AsyncQStash, Receiver
from qstash.errors import SignatureError

APP_URL = "https://app.example.com"

app = FastAPI()
outbox: list[str] = []
receiver = Receiver(os.environ["QSTASH_CURRENT_SIGNING_KEY"], os.environ["QSTASH_NEXT_SIGNING_KEY"])


@app.post("/signups")
async def sign_up(email: str) -> None:
    queue = AsyncQStash(os.environ["QSTASH_TOKEN"])  # it reads QSTASH_URL itself
    for kind, delay in (("welcome", None), ("reminder", "3d")):
        body = {"kind": kind, "to": email}
        await queue.message.publish_json(url=f"{APP_URL}/emails", body=body, delay=delay)


@app.post("/emails")
async def send_email(request: Request) -> None:
    try:
        receiver.verify(
            signature=request.headers.get("Upstash-Signature", ""),
            body=(await request.body()).decode(),
            url=f"{APP_URL}/emails",
        )
    except SignatureError:
        raise HTTPException(401) from None
    email = await request.json()
    outbox.append(f"{email['kind']} to {email['to']}")
