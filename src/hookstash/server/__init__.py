"""Builds the parts, starts them and stops them."""
