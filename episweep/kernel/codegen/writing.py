"""Pieces of generated source."""

import re
from collections.abc import Iterable


def function(signature: str, lines: Iterable[str], decorator: str = "inlined") -> str:
    body = "\n".join(indented(_reading_constants(lines)))
    return f"@{decorator}\n" * bool(decorator) + f"def {signature}:\n{body}\n"


def entry_point(name: str, lines: Iterable[str]) -> str:
    """A function that the shared solvers call with the address of a block."""
    return function(f"{name}(address)", ["w = block_at(address)", *lines], "")


def indented(lines: Iterable[str]) -> list[str]:
    return ["    " + line for line in lines]


def state(members: Iterable[str]) -> str:
    return f"state(({', '.join(members)},))"


def _reading_constants(lines: Iterable[str]) -> list[str]:
    """The same lines, with each constant read just before its first use."""
    result: list[str] = []
    read: set[str] = set()
    for line in lines:
        new = [i for i in dict.fromkeys(re.findall(r"\bc(\d+)\b", line)) if i not in read]
        result += [*(f"c{i} = reread(w.constants, {i})" for i in new), line]
        read.update(new)
    return result
