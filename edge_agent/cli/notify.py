"""`edge-agent notify`"""

import typer

commands = typer.Typer()
