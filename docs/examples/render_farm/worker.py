"""A render machine. It opens no port, and signs in with a token from the identity provider.

QSTASH_URL=... TOKEN_FILE=/run/secrets/token python worker.py
"""

import os
import socket
import time
from pathlib import Path

from hookstash.worker import Job, Worker


def render(job: Job) -> dict[str, object]:
    scene = job.json()
    for frame in range(1, scene["frames"] + 1):
        if job.lost.is_set():  # cancelled, or another machine has it now
            return {}
        time.sleep(float(os.environ.get("SECONDS_PER_FRAME", 1)))
        job.progress({"frame": frame})
    return {"video": f"{scene['name']}.mp4", "machine": socket.gethostname(), "try": job.attempt}


def token() -> str:
    """Read anew for each request, since the provider's agent replaces it before it expires."""
    return Path(os.environ["TOKEN_FILE"]).read_text().strip()


# However long a render takes, heartbeats keep the lease. If they stop, another machine takes over.
Worker("renders", render, token=token, lease=os.environ.get("LEASE", "30s")).run()
