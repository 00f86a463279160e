"""A Celery task that delivers a message and, run as a script, the HTTP front that queues it."""

import asyncio
import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import urllib3
from celery import Celery, signals
from front import serve, signed_headers

# A publisher blocks until its confirm, so there is one for each of the load's connections.
PUBLISHERS = 64

app = Celery("celery_queue", broker=os.environ["BROKER_URL"])
app.conf.update(
    broker_transport_options={"confirm_publish": True},
    broker_pool_limit=PUBLISHERS,
    task_acks_late=True,
    task_reject_on_worker_lost=True,
    task_ignore_result=True,
    worker_prefetch_multiplier=16,
    worker_enable_remote_control=False,
)
http = urllib3.PoolManager(maxsize=256, retries=False, timeout=900)


@signals.worker_ready.connect
def announce(**_):
    os.write(1, b"worker is ready\n")


@app.task(name="deliver", autoretry_for=(Exception,), retry_backoff=True, max_retries=3)
def deliver(message_id, url, content_type, body):
    headers = signed_headers(message_id, url, content_type, body)
    response = http.request("POST", url, body=body, headers=headers)
    if not 200 <= response.status < 300:
        raise RuntimeError(f"answered {response.status}")


if __name__ == "__main__":
    publishers = ThreadPoolExecutor(PUBLISHERS)

    async def accept(*message):
        publish = partial(deliver.apply_async, message, task_id=message[0])
        await asyncio.get_running_loop().run_in_executor(publishers, publish)

    serve(accept)
