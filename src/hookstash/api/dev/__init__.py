"""The dev kit's routes."""
