"""`edge-agent statement`"""

import typer

commands = typer.Typer()
