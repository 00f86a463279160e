"""The dev kit."""

from hookstash.node import Node
from hookstash.upkeep.loops import Loop


def install(node: Node) -> list[Loop]:
    return []
