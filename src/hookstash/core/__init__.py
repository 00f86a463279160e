"""Values and pure rules. Nothing here knows sockets or SQL."""
