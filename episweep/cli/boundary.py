import click


@click.command()
def boundary() -> None:
    pass
