"""What `bridge dev` prints. Colour is dropped when the output is not a terminal."""

from contextlib import suppress

import click

_LABEL_WIDTH = 12


def say(text: str = "", *, err: bool = False) -> None:
    # After a hang-up there is no terminal, and shutting down must go on regardless.
    with suppress(OSError):
        click.echo(text, err=err)


def heading(text: str) -> None:
    say(f"\n{click.style(text, bold=True)}")


def step(label: str, text: str) -> None:
    say(f"  {click.style(label.ljust(_LABEL_WIDTH), fg='green')}{text}")


def note(text: str) -> None:
    say(f"  {click.style(text, dim=True)}")


def warn(text: str) -> None:
    say(click.style(text, fg="yellow"), err=True)
