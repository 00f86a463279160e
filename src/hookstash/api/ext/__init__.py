"""Routes beyond QStash, under /ext/v1."""

from hookstash.node import Node
from hookstash.upkeep.loops import Loop


def install(node: Node) -> list[Loop]:
    return []
