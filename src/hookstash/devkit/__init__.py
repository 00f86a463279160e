"""What `hookstash dev` adds to a node: inboxes, a clock that moves, hold and reset."""

from hookstash.devkit.kit import DevKit

__all__ = ["DevKit"]
