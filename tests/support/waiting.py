import asyncio
import inspect
import time

PATIENCE = 30  # seconds; only a failing test waits this long


async def eventually(check, timeout=PATIENCE):
    """Returns the first truthy result of `check`, which may be async."""
    deadline, pause = time.monotonic() + timeout, 0.002
    while True:
        result = check()
        if result := await result if inspect.isawaitable(result) else result:
            return result
        assert time.monotonic() < deadline, f"still {result!r} after {timeout} s"
        await asyncio.sleep(pause := min(pause * 1.5, 0.05))


def until(check, timeout=PATIENCE):
    """`eventually`, for code that is not async."""
    deadline = time.monotonic() + timeout
    while not (result := check()):
        assert time.monotonic() < deadline, f"still {result!r} after {timeout} s"
        time.sleep(0.01)
    return result
