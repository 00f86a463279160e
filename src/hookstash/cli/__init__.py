"""The `hookstash` command."""

import io
import pkgutil
import sys
from importlib import import_module
from typing import Any

import click

from hookstash import __version__
from hookstash.cli import commands
from hookstash.core.errors import HookstashError


class _Commands(click.Group):
    """Each module in `commands` is one, imported only when it is used."""

    def _modules(self) -> dict[str, str]:
        names = (module.name for module in pkgutil.iter_modules(commands.__path__))
        return {name.rstrip("_").replace("_", "-"): name for name in names}

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(self._modules())

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        module = self._modules().get(cmd_name)
        return import_module(f"{commands.__name__}.{module}").command if module else None

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        try:
            return super().invoke(ctx)
        except HookstashError as error:
            raise click.ClickException(str(error)) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="hookstash")
def main() -> None:
    """A self-hosted HTTP message queue that speaks QStash's protocol."""
