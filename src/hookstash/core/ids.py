"""Positions, and the ids made from them.

A position is a time in ms followed by six digits that count within it. Every event gets the next
one. A message's serial is the position of its first event, and a lease's id that of its own.
"""

import random
import re
import secrets
import string

PER_MS = 1_000_000
MAX_POSITION = 2**63 - 1

_MESSAGE_ID = re.compile(r"msg_([0-7][0-9a-f]{15})[0-9a-f]{12}")
_DLQ_ID = re.compile(r"([0-9]{1,13})-([0-9]{1,6})")


def time_of(position: int) -> int:
    return position // PER_MS


def first_position(time: int) -> int:
    return max(0, min(time * PER_MS, MAX_POSITION))


def message_id(serial: int) -> str:
    # Holding the serial spares an index. The rest keeps ids unique across restored backups.
    return f"msg_{serial:016x}{random.getrandbits(48):012x}"


def serial_of(message_id: str) -> int | None:
    match = _MESSAGE_ID.fullmatch(message_id)
    return int(match[1], 16) if match else None


def dlq_id(position: int) -> str:
    return f"{position // PER_MS}-{position % PER_MS}"


def dlq_position(dlq_id: str) -> int | None:
    match = _DLQ_ID.fullmatch(dlq_id)
    return min(int(match[1]) * PER_MS + int(match[2]), MAX_POSITION) if match else None


def random_id(prefix: str) -> str:
    """Unguessable, so also fit for keys and passwords."""
    return prefix + "".join(secrets.choice(string.ascii_letters + string.digits) for _ in range(28))
