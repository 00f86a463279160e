"""One module per command, which it exports as `command`."""
