"""Fails messages when their TTL ends, whatever lane they wait in."""

from hookstash.core.units import SECOND
from hookstash.store.overdue import expire
from hookstash.store.signals import EXPIRY
from hookstash.store.store import Store
from hookstash.upkeep.loops import Loop


def expiry_loop(store: Store) -> Loop:
    return Loop("expiry", lambda: store.write(expire), every=5 * SECOND, topics=(EXPIRY,))
