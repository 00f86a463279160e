"""Settings come from defaults, a TOML file, the environment and flags; the later one wins."""

from hookstash.config.load import load_settings
from hookstash.config.show import mask_passwords, show_settings

__all__ = ["load_settings", "mask_passwords", "show_settings"]
