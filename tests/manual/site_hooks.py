"""Hooks for MkDocs: a front page and a menu from the README, and a reference from docstrings."""

import inspect
import re
from pathlib import Path

from mkdocs.structure.files import File

import episweep
from episweep.api.show import ModelSummary
from episweep.cli.commands import cli

README = (Path(__file__).parents[2] / "README.md").read_text("utf-8")
LINK = re.compile(r"\[([^\]]*)\]\(([^)\s]+)\)")
COMMAND_OF = {"sweep": "run", "load_model": "convert"}


def on_config(config):
    """The menu follows the README's table of pages."""
    rows = re.findall(r"^\| \[([^\]]+)\]\(docs/([^)#]+)\)", README, re.MULTILINE)
    pages = [("Home", "index.md"), *rows, ("Reference", "reference.md")]
    config.nav = [{title: page} for title, page in pages]


def on_files(files, config):
    front = LINK.sub(lambda link: from_the_root(*link.groups()), README)
    files.append(File.generated(config, "index.md", content=front))
    files.append(File.generated(config, "reference.md", content=reference()))
    return files


def on_page_markdown(markdown, **_):
    """The site holds only the manual, so a link to another part of the clone becomes its path."""
    return LINK.sub(
        lambda link: f"{link[1]} (`{link[2][3:]}`)" if link[2].startswith("../") else link[0],
        markdown,
    )


def from_the_root(text, target):
    if "://" in target or target.startswith("#"):
        return f"[{text}]({target})"
    return f"[{text}]({target[5:] if target.startswith('docs/') else '../' + target})"


def reference():
    parts = ["# Reference", "Every public name. [Python API](api.md) introduces them."]
    named = {name: getattr(episweep, name) for name in episweep.__all__ if name != "__version__"}
    for name, thing in sorted(named.items(), key=lambda item: inspect.isclass(item[1])):
        parts.append(f"## `{name}`")
        parts += members(thing) if inspect.isclass(thing) else call(name, thing)
    return "\n\n".join([*parts, "## What `show` returns", *members(ModelSummary)])


def call(name, function):
    """Its signature, its docstring, and what each keyword's flag says of it."""
    signature = inspect.signature(function)
    bare = [one.replace(annotation=one.empty) for one in signature.parameters.values()]
    shown = str(signature.replace(parameters=bare, return_annotation=signature.empty))
    parts = [f"```python\nepisweep.{name}{shown.replace('=None', '')}\n```", docstring(function)]
    if len(bare) > 5:
        parts[0] = parts[0].replace(", ", ",\n    ").replace("(", "(\n    ").replace(")", ",\n)")
    command = cli.commands.get(COMMAND_OF.get(name, name))
    rows = [
        f"| `{flag.name}` | `{flag.opts[-1]}` | {flag.help} |"
        for flag in (command.params if command else ())
        if flag.name in signature.parameters and getattr(flag, "help", None)
    ]
    return parts + ["\n".join(["| Keyword | Flag | Meaning |", "|---|---|---|", *rows])] * bool(
        rows
    )


def members(kind):
    own = {name: one for name, one in vars(kind).items() if name[0] != "_" and one.__doc__}
    return [docstring(kind), *(f"**`{name}`**: {docstring(one)}" for name, one in own.items())]


def docstring(thing):
    prose, prompt, example = inspect.getdoc(thing).partition(">>> ")
    return prose + f"```pycon\n{prompt}{example}\n```" * bool(prompt)
