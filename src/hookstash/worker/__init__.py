"""A worker for hookstash's pools: it claims jobs, keeps their leases and reports how they went."""

from hookstash.worker._job import Fail, Job, Retry
from hookstash.worker._worker import Worker

__all__ = ["Fail", "Job", "Retry", "Worker"]
