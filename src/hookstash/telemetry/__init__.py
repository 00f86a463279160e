"""Metrics and traces."""

from hookstash.node import Node
from hookstash.upkeep.loops import Loop


def install(node: Node) -> list[Loop]:
    return []
