"""`bridge status`."""

import asyncio
from typing import TYPE_CHECKING

import click

from bridge.core.commands import json_option, show

if TYPE_CHECKING:
    from bridge.operations.insight.models import Overview


@click.command()
@json_option
def status(as_json: bool) -> None:
    """Show what needs a person, and the backlogs. It asks only the database."""
    from bridge.operations.insight.terminal import describe

    overview = asyncio.run(_read_overview())
    show(as_json, overview.model_dump(mode="json"), describe(overview))


async def _read_overview() -> "Overview":
    from bridge.canvas.settings import CanvasSettings
    from bridge.core.loading import load_section
    from bridge.core.services import Core
    from bridge.core.settings import CoreSettings
    from bridge.operations.insight.overview import overview

    async with Core(load_section(CoreSettings)) as core:
        return await overview(core.database, core.settings, load_section(CanvasSettings))


COMMANDS: list[click.Command] = [status]
