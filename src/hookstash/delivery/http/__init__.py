"""A small HTTP/1.1 client that adds, decodes and remembers nothing. `Sender` is its one user."""
