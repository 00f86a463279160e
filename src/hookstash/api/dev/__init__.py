"""The dev kit's routes."""

from hookstash.devkit import DevKit
from hookstash.node import Node
from hookstash.upkeep.loops import Loop


def install(node: Node) -> list[Loop]:
    node.add(DevKit(node))
    return []
