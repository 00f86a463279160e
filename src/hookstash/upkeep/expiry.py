"""Ends workers' leases, and messages' TTLs whatever lane they wait in."""

from hookstash.store.overdue import expire
from hookstash.store.signals import EXPIRY
from hookstash.store.store import Store
from hookstash.upkeep.loops import Loop


def expiry_loop(store: Store) -> Loop:
    return Loop("expiry", lambda: store.write(expire), topics=(EXPIRY,))
