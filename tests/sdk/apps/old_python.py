"""Run on qstash 2.0.5, beside a dev server."""

import json
import os
import urllib.request

import qstash
from qstash import QStash, Receiver

assert "old-sdk" in qstash.__file__
URL, TOKEN = os.environ["QSTASH_URL"], os.environ["QSTASH_TOKEN"]
client = QStash(TOKEN)


def dev_kit(path, body=None):
    headers = {"Authorization": f"Bearer {TOKEN}"}
    return urllib.request.urlopen(urllib.request.Request(f"{URL}/ext/v1/dev/{path}", body, headers))


sent = client.message.publish_json(url=f"{URL}/inbox/old", body={"a": 1}, headers={"X-A": "1"})
client.message.publish(url="http://127.0.0.1:1/", retries=0)
later = client.message.publish(url=f"{URL}/inbox/old", delay="1h")
client.queue.upsert("q", parallelism=2)
client.url_group.upsert_endpoints("g", [{"url": f"{URL}/inbox/group"}])
[queued], plain = client.message.batch([{"url_group": "g", "queue": "q"}, {"url": "stream://s"}])
dev_kit("drain", b"{}")

assert client.message.get(sent.message_id).headers["X-A"] == ["1"]
assert client.message.cancel_many([later.message_id]) == 1
assert client.queue.get("q").lag == 0
states = [each.state.value for each in client.event.list().events]
assert (states.count("DELIVERED"), states.count("FAILED"), states.count("CANCELED")) == (3, 1, 1)
[dead] = client.dlq.list().messages
assert client.dlq.delete_many([dead.dlq_id]) == 1
schedule = client.schedule.create(destination="g", cron="0 0 1 1 *")
client.schedule.pause(schedule)
assert client.schedule.get(schedule).paused
keys = client.signing_key.get()
[request] = json.load(dev_kit("inboxes/old"))["requests"]
signature = request["header"]["Upstash-Signature"][0]
Receiver(keys.current, keys.next).verify(signature=signature, body=request["body"])
print("passed")
