"""The server's own work on pools."""

from hookstash.delivery.courier import Courier
from hookstash.delivery.dispatcher import Dispatcher
from hookstash.store.store import Store
from hookstash.upkeep.loops import Loop


def pool_loops(store: Store, courier: Courier, dispatcher: Dispatcher) -> list[Loop]:
    return []
