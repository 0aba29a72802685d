import click


@click.command()
def info() -> None:
    pass


@click.command()
def export() -> None:
    pass
