"""One job, from its claim until it is settled."""

import asyncio
import inspect
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from hookstash.remote import Refused, wire_duration
from hookstash.worker._job import Fail, Job, Retry
from hookstash.worker._link import Link, encode, log

_SETTLE_SECONDS = 30
_ERROR_LENGTH = 10_000


class Lease:
    def __init__(self, link: Link, wire: Mapping[str, Any], seconds: float) -> None:
        self._link, self._seconds = link, seconds
        self._path = f"leases/{wire['leaseId']}"
        self._loop = asyncio.get_running_loop()
        self._progress: object = None
        self._wanted = asyncio.Event()  # a heartbeat, at once
        self._finished = False
        self._thread: Future[object] | None = None
        self.job = Job(wire, self._report)

    async def work(self, handler: Callable[[Job], object], give_up: asyncio.Event) -> None:
        """Once `give_up` is set, a job that is still running is released."""
        handling = asyncio.create_task(self._handle(handler))
        beating, leaving = asyncio.create_task(self._beat()), asyncio.create_task(give_up.wait())
        tasks = [handling, beating, leaving]
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            if handling.done():
                self._finished = True
                self._wanted.set()
                await beating  # for the last progress
                await self._settle(*handling.result())
                return
            self.job.lost.set()
            handling.cancel()
            await asyncio.wait([handling])
            if leaving.done():
                await self._settle("release", b"{}")
            elif self._thread:  # a thread cannot be stopped, so it keeps its slot
                running = asyncio.wrap_future(self._thread)
                running.add_done_callback(asyncio.Future.exception)
                either: list[asyncio.Future[Any]] = [running, leaving]
                await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()

    async def _handle(self, handler: Callable[[Job], object]) -> tuple[str, bytes]:
        """The action that settles the lease, and its body."""
        result: object
        try:
            if inspect.iscoroutinefunction(handler):
                result = handler(self.job)
            else:
                result = await asyncio.wrap_future(self._in_thread(handler))
            result = await result if inspect.isawaitable(result) else result
            return "complete", encode({} if result is None else {"result": result})
        except Fail as error:
            return "fail", _with_error(str(error) or "failed")
        except Retry as error:
            delay = {} if error.delay is None else {"delay": wire_duration(error.delay)}
            return "retry", _with_error(str(error), **delay)
        except Exception as error:
            log.exception("%r failed", self.job)
            return "retry", _with_error(f"{type(error).__name__}: {error}")

    def _in_thread(self, handler: Callable[[Job], object]) -> Future[object]:
        future = self._thread = Future[object]()
        future.set_running_or_notify_cancel()

        def run() -> None:
            try:
                future.set_result(handler(self.job))
            except Exception as error:
                future.set_exception(error)
            except BaseException as error:  # such as sys.exit() in a handler
                future.set_exception(RuntimeError(repr(error)))

        # Not an executor's, which would keep the process from exiting after a release.
        threading.Thread(target=run, daemon=True).start()
        return future

    def _report(self, progress: object) -> None:
        self._progress = progress
        with suppress(RuntimeError):  # the worker has stopped
            self._loop.call_soon_threadsafe(self._wanted.set)

    async def _beat(self) -> None:
        """Until the handler has finished or the lease is lost."""
        sent = None
        while not self._finished or self._progress is not sent:
            with suppress(TimeoutError):
                await asyncio.wait_for(
                    self._wanted.wait(), 0 if self._finished else self._seconds / 3
                )
            self._wanted.clear()
            body = {} if self._progress is sent else {"progress": (sent := self._progress)}
            try:
                if body or not self._finished:
                    await self._link.post(
                        f"{self._path}/heartbeat", encode(body), max(self._seconds / 3, 1)
                    )
            except Refused as error:
                log.warning("%r is no longer this worker's: %s", self.job, error)
                return

    async def _settle(self, action: str, body: bytes) -> None:
        try:
            await self._link.post(f"{self._path}/{action}", body, _SETTLE_SECONDS)
        except Refused as error:
            log.warning("%r could not be settled with %s: %s", self.job, action, error)
            if error.status in (400, 412):  # such as a result that is too large
                with suppress(Refused):
                    cause = _with_error(f"the worker's {action} was refused: {error}")
                    await self._link.post(f"{self._path}/retry", cause, _SETTLE_SECONDS)


def _with_error(text: str, **fields: object) -> bytes:
    text = text[:_ERROR_LENGTH].encode(errors="replace").decode()
    return encode(({"error": text} if text else {}) | fields)
