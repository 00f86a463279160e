"""Orders a render, whose result goes to a URL:  python producer.py SCENE FRAMES CALLBACK_URL"""

import os
import sys

from qstash import QStash

name, frames, callback = sys.argv[1:]
published = QStash(os.environ["QSTASH_TOKEN"]).message.publish_json(
    url="pool://renders",
    body={"name": name, "frames": int(frames)},
    callback=callback,
    headers={"Hookstash-Callback-On": "final"},
)
print(published.message_id)
