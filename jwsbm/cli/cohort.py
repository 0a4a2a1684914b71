"""The `cohort` command."""

from argparse import ArgumentParser
from collections.abc import Callable


def add_commands(command: Callable[..., ArgumentParser]) -> None:
    """Add the command and its flags."""
