"""The supervised loops that keep a node in order."""
