"""A hookstash server for tests: `DevServer`, which is also the pytest fixture `hookstash`."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hookstash.testing._inbox import Inbox
    from hookstash.testing._server import DevServer
    from hookstash.testing._values import (
        DeadLetter,
        Message,
        Reply,
        Request,
        WorkflowRun,
        WorkflowStep,
    )

__all__ = [
    "DeadLetter",
    "DevServer",
    "Inbox",
    "Message",
    "Reply",
    "Request",
    "WorkflowRun",
    "WorkflowStep",
]


def __getattr__(name: str) -> object:
    # pytest imports this package in every project that has hookstash installed.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = {"DevServer": "_server", "Inbox": "_inbox"}.get(name, "_values")
    return getattr(import_module(f"{__name__}.{module}"), name)
