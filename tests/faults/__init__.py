"""The fault run: real servers under load are killed, and every message is accounted for."""
