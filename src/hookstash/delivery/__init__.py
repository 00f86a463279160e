"""Getting messages to their destinations."""
