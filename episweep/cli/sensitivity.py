import click


@click.command()
def sensitivity() -> None:
    pass
