"""Upstash Workflow's server side."""

from hookstash.delivery.courier import Courier
from hookstash.store.store import Store
from hookstash.upkeep.loops import Loop


def install(store: Store, courier: Courier) -> list[Loop]:
    return []
