"""Takes a provider's webhooks, drops their repeats, and handles them in batches of ten.

RELAY_URL=http://127.0.0.1:5000 flask --app relay run
"""

import os

import httpx
from flask import Flask, abort, request
from qstash import Receiver
from qstash.errors import SignatureError

BATCHES = os.environ["RELAY_URL"] + "/batches"

app = Flask(__name__)
handled: list[str] = []
receiver = Receiver(os.environ["QSTASH_CURRENT_SIGNING_KEY"], os.environ["QSTASH_NEXT_SIGNING_KEY"])
hookstash = httpx.Client(
    base_url=os.environ["QSTASH_URL"],
    headers={"Authorization": f"Bearer {os.environ['QSTASH_TOKEN']}"},
)
consumer = {"url": BATCHES, "maxBatchSize": 10, "maxBatchWait": "5s"}
hookstash.put("/ext/v1/pools/events", json={"consumer": consumer}).raise_for_status()


@app.post("/webhooks")
def accept():
    headers = {"Idempotency-Key": request.json["id"], "Upstash-Retries": "5"}
    hookstash.post(
        "/v2/publish/pool://events", content=request.get_data(), headers=headers
    ).raise_for_status()
    return "", 202


@app.post("/batches")
def consume():
    try:
        signature = request.headers.get("Upstash-Signature", "")
        receiver.verify(signature=signature, body=request.get_data(as_text=True), url=BATCHES)
    except SignatureError:
        abort(401)
    outcomes = []  # a message that is not named here is complete
    for message in request.json["messages"]:
        try:
            handle(app.json.loads(message["body"]))
        except KeyError as error:
            delay = 30 * 2 ** (message["attempt"] - 1)
            retry = {"action": "retry", "delay": delay, "error": f"the event lacks {error}"}
            outcomes.append({"messageId": message["messageId"], **retry})
    return {"outcomes": outcomes}


def handle(event):
    handled.append(f"{event['id']}: {event['amount']}")


@app.get("/handled")
def show():
    return handled
