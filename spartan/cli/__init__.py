"""The command. Until a subcommand runs, only click is loaded, so that help appears at once."""

from spartan.cli.commands import main

__all__ = ["main"]
