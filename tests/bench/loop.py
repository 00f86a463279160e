import asyncio
import contextlib
import time

from tests.bench.errors import RunFailed

try:
    from uvloop import new_event_loop as new
except ImportError:  # Windows
    from asyncio import new_event_loop as new

__all__ = ["new", "together", "until", "within"]


async def together(coroutines):
    """Like `gather`, but the first failure also ends the others."""
    tasks = [asyncio.ensure_future(coroutine) for coroutine in coroutines]
    try:
        return await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


@contextlib.asynccontextmanager
async def within(seconds, what):
    try:
        async with asyncio.timeout(seconds):
            yield
    except TimeoutError:
        raise RunFailed(f"waited {seconds:g} s for {what}") from None


async def until(condition, what, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise RunFailed(f"waited {seconds:g} s for {what}")
        await asyncio.sleep(0.05)
