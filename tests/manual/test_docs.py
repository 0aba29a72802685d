"""The manual's examples run, its links lead somewhere, and each --help has a valid example."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote

import pytest

import episweep
from episweep.cli.commands import cli
from episweep.cli.main import invoke

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
# Lines that fetch, install or build the project.
SETUP = re.compile(r"(\S*/)?(make|git|pip|pipx|uv|cd|source|\.|python[\d.]* -m (pip|venv))(\s|$)")
EXPECTED_STATUS = re.compile(r"\s*\|\| test \$\? = (\d+)$")


def name_of(path):
    return path.name


def commands(script):
    lines = (line.strip() for line in script.replace("\\\n", " ").splitlines())
    return [line for line in lines if line and not line.startswith("#") and not SETUP.match(line)]


def run_command(line):
    """In this process if the line needs no shell, since a new one takes seconds to start."""
    expected = EXPECTED_STATUS.search(line)
    bare = EXPECTED_STATUS.sub("", line)
    program, *arguments = shlex.split(bare, comments=True)
    unquoted = re.sub(r"\"[^\"$`]*\"|'[^']*'|\s#.*", "", bare)
    if Path(program).name == "episweep" and not re.search(r"[|&;<>()$`*?]", unquoted):
        status = invoke(arguments)
    else:
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        shell = ["bash", "-o", "pipefail", "-c", bare]
        status = subprocess.run(shell, env=os.environ | {"PATH": path}, check=False).returncode
    assert status == (int(expected[1]) if expected else 0), line


def file_name(language, before, code):
    """The name that a block is to be saved under, if it has one."""
    if language == "toml":
        found = re.match(r"# (\S+\.toml)\n", code)
    else:
        found = language == "csv" and re.search(r"`(\S+\.csv)`:\s*\Z", before)
    return found[1] if found else None


def run_page(text, name):
    namespace = {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        language, code = block.groups()
        before = text[: block.start()]
        if language == "sh":
            for line in commands(code):
                run_command(line)
        elif language == "python":
            # The blank lines make a traceback point at the page's own line.
            exec(compile("\n" * (before.count("\n") + 1) + code, name, "exec"), namespace)
        elif saved := file_name(language, before, code):
            Path(saved).write_text(code, encoding="utf-8")


def pictures_of(page):
    """The figures that a page both draws and shows."""
    return re.findall(rf"\]\(img/{page.stem}/([^)]+)\)", page.read_text(encoding="utf-8"))


def prose(path):
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".ipynb":
        cells = json.loads(text)["cells"]
        return "\n".join("".join(x["source"]) for x in cells if x["cell_type"] == "markdown")
    return BLOCK.sub("", text)


def anchors(path):
    headings = re.findall(r"^#+ (.*)", prose(path), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(path):
    broken = []
    for link in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(path))):
        if "://" not in link:
            file, _, anchor = unquote(link).partition("#")
            target = path.parent / file if file else path
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(link)
    return broken


@pytest.mark.filterwarnings("ignore::episweep.EpisweepWarning")
@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_a_page_s_examples_run(page):
    text = page.read_text(encoding="utf-8")
    assert text.count("```") == 2 * len(BLOCK.findall(text)), "a block is indented or left open"
    run_page(text, str(page))
    assert [name for name in pictures_of(page) if not Path(name).exists()] == []


@pytest.mark.parametrize("page", [*PAGES, *sorted(ROOT.glob("notebooks/*.ipynb"))], ids=name_of)
def test_links_and_images_resolve(page):
    assert broken_links(page) == []


def test_the_readme_leads_to_every_page():
    readme = prose(ROOT / "README.md")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_the_site_builds_with_a_reference_to_every_call():
    build = ["-m", "mkdocs", "build", "-f", ROOT / "mkdocs.yml", "-d", Path("site").absolute()]
    subprocess.run([sys.executable, *build], check=True)
    reference = Path("site/reference.html").read_text("utf-8")
    assert all(f'id="{name.lower()}"' in reference for name in episweep.__all__ if name[0] != "_")


def test_each_command_is_a_call():
    assert {"sweep" if name == "run" else name for name in cli.commands} <= set(episweep.__all__)


def test_the_citation_has_this_version():
    assert f"\nversion: {episweep.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.parametrize("name", ["", *cli.commands])
def test_help_has_an_example_that_parses(name, capsys):
    assert invoke([*name.split(), "--help"]) == 0
    _, _, examples = capsys.readouterr().out.replace("\\\n", " ").partition("Example")
    lines = [shlex.split(x) for x in re.findall(r"^ +episweep (.*)", examples, re.MULTILINE)]
    assert any(name in ("", command) for command, *_ in lines)
    for command, *arguments in lines:
        cli.commands[command].make_context(command, arguments)


def test_faults_in_a_page_are_caught():
    for script in ("episweep show no_such_model", "episweep models || test $? = 1", "false | cat"):
        with pytest.raises(AssertionError):
            run_page(f"```sh\n{script}\n```\n", "page.md")
    with pytest.raises(ZeroDivisionError):
        run_page("```python\nx = 0\n```\n\n```python\n1 / x\n```\n", "page.md")
    Path("page.md").write_text("# A `b`\n[1](#a-b) [2](page.md#c) ![3](lost.png)")
    assert broken_links(Path("page.md")) == ["page.md#c", "lost.png"]
