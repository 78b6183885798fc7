"""`edge-agent service`"""

import typer

commands = typer.Typer()
