"""A worker process for the fault run:  python pool_worker.py URL"""

import asyncio
import random
import sys

from hookstash.worker import Retry, Worker


async def handle(job):
    # Now and then for longer than the lease, which only heartbeats can keep.
    await asyncio.sleep(1.5 if random.random() < 0.01 else random.uniform(0, 0.05))
    if job.body.startswith(b"refused") and job.attempt == 1:
        raise Retry("not yet", delay=0.02)
    return {"body": job.body.decode(), "attempt": job.attempt}


if __name__ == "__main__":
    Worker("jobs", handle, url=sys.argv[1], concurrency=8, lease="1s").run()
