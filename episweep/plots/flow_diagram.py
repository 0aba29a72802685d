"""A model's flow diagram, laid out by Graphviz."""

import html
import itertools
import re
from pathlib import Path

from episweep.errors import InputError
from episweep.files import FIGURE_SUFFIXES, replacing
from episweep.model.language.definition import Model, about_of, bare, events_of, families, formulas
from episweep.model.language.derived_names import own_names
from episweep.model.structure.arrows import Arrow, arrows_of
from episweep.names import GREEK, split_greek

# The last is the source itself, for those who want to move things by hand.
DIAGRAM_SUFFIXES = (*FIGURE_SUFFIXES, ".dot")
_HEALTHY, _INFECTED = "#CDE8F8", "#F6CDB0"
_NAME = re.compile(r"(?<![\d.])([^\W\d]\w*)(?:\[([^\]]*)\])?(\s*\()?")
_TOTAL = re.compile(r"(?<!\w)\(((?:\w+ \+ ){2,}\w+)\)")
# Graphviz takes minutes over more.
_MOST_ARROWS = 400


def write_diagram(model: Model, path: Path) -> None:
    """Write to a path that `output_path` has checked."""
    try:
        import graphviz
    except ImportError:
        raise InputError(
            "A diagram needs Graphviz. Install the program from graphviz.org or your package "
            "manager, and then: pip install graphviz (the extra `diagram`)."
        ) from None
    arrows, about = arrows_of(model), about_of(model)
    if len(arrows) > _MOST_ARROWS:
        raise InputError(
            f"The diagram would have {len(arrows):,} arrows, beyond the limit of {_MOST_ARROWS}. "
            "Write groups as [strata], which share one box."
        )
    font = {"fontname": "Times"}
    graph = graphviz.Digraph(
        graph_attr={"rankdir": "LR", "nodesep": "0.4", "ranksep": "0.3", "pad": "0.1", **font},
        node_attr={"shape": "box", "style": "rounded,filled", "fontsize": "18", **font},
        edge_attr={"fontsize": "13", "arrowsize": "0.7", **font},
    )
    arrows, notes = _with_short_totals(model, arrows)
    if model.strata and model.to_dict().get("equations"):
        notes.append("Rates from [equations] are shown without their indices and sums.")
    if jumping := [key for event in events_of(model) for key in event.assignments]:
        notes.append(f"Events also change {', '.join(map(_formula, dict.fromkeys(jumping)))}.")
    if notes:
        graph.attr(label=f"<{'<BR/>'.join(notes)}>", fontsize="12")
    # Users' names go into labels only, and there as escaped text.
    nodes = {name: f"box{place}" for place, name in enumerate(formulas(model, "equations"))}
    for name, formula in formulas(model, "equations").items():
        text = _formula(formula.key(name))
        if words := about.said_of(name, "label"):
            text += f'<BR/><FONT POINT-SIZE="10">{_escaped(words)}</FONT>'
        is_infected = name in map(bare, model.infected)
        graph.node(nodes[name], f"<{text}>", fillcolor=_INFECTED if is_infected else _HEALTHY)
    for place, arrow in enumerate(arrows):
        ends = [nodes.get(end or "", f"outside{place}") for end in (arrow.giver, arrow.taker)]
        is_inside = arrow.giver and arrow.taker
        label = f"< {_formula(arrow.rate)} >"
        if is_inside:
            style = "dashed" if arrow.is_production else "solid"
            # Heavy, so that the path of the hosts runs straight.
            graph.edge(*ends, label, style=style, weight="1" if arrow.is_production else "8")
        else:
            graph.node(f"outside{place}", label, shape="plain", style="", fontsize="13")
            graph.edge(*ends, color="#555555")
            if arrow.giver and any(x.giver == arrow.giver and x.taker for x in arrows):
                with graph.subgraph(graph_attr={"rank": "same"}) as column:  # so it leaves sideways
                    for end in ends:
                        column.node(end)
    kind = path.suffix.lower().lstrip(".")
    if kind == "png":
        graph.attr(dpi="300")
    try:
        content = graph.source.encode() if kind == "dot" else graph.pipe(format=kind, quiet=True)
    except graphviz.ExecutableNotFound:
        raise InputError(
            "Graphviz's program `dot` is not on the PATH. Install it from graphviz.org or your "
            "package manager, or write the diagram's source to NAME.dot."
        ) from None
    except graphviz.CalledProcessError as error:
        reason = " ".join(error.stderr.decode(errors="replace").split())[:200]
        raise InputError(f"Graphviz failed: {reason}. Write the source to NAME.dot.") from None
    with replacing(path) as draft:
        draft.write_bytes(content)


def _with_short_totals(model: Model, arrows: list[Arrow]) -> tuple[list[Arrow], list[str]]:
    """Give each long sum of compartments a name, and a note that says what it stands for."""
    free = (x for x in (f"N{n or ''}" for n in itertools.count()) if x not in own_names(model))
    totals: dict[str, str] = {}

    def named(found: re.Match[str]) -> str:
        if not set(found[1].split(" + ")) <= set(families(model)):
            return found[0]
        return totals.get(found[1]) or totals.setdefault(found[1], next(free))

    arrows = [arrow._replace(rate=_TOTAL.sub(named, arrow.rate)) for arrow in arrows]
    return arrows, [_formula(f"{name} = {total}") for total, name in totals.items()]


def _escaped(text: str) -> str:
    """Graphviz also reads a backslash, as in \\\\N for a node's name."""
    shown = "".join(character if character.isprintable() else " " for character in text)
    return html.escape(shown).replace("\\", "&#92;&#92;")


def _formula(text: str) -> str:
    """Text in the model's language, with Greek letters and subscripts."""
    parts, last = [], 0
    for found in _NAME.finditer(text):
        name, indices, call = found.groups()
        parts += [_operators(text[last : found.start()]), _symbol(name, indices, bool(call))]
        last = found.end() - bool(call)
    return "".join([*parts, _operators(text[last:])])


def _operators(text: str) -> str:
    return _escaped(text.replace("**", "^").replace("*", "·").replace("-", "−"))


def _symbol(name: str, indices: str | None, is_function: bool) -> str:
    head, _, subscript = name.partition("_")
    if greek := split_greek(name):
        head, subscript = GREEK[greek[0]], greek[1]
    elif len(head) != 1:
        head, subscript = name, ""
    below = _escaped(",".join(filter(None, [subscript, indices])))
    head = f"<I>{_escaped(head)}</I>" if len(head) == 1 and not is_function else _escaped(head)
    return head + f"<SUB>{below}</SUB>" * bool(below)
