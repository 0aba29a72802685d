"""One formula for each compartment, from flows and from keys that name only some entries."""

from collections.abc import Sequence

import numpy as np

from episweep.errors import InputError, quoted
from episweep.model.language.definition import Formula, Transfer
from episweep.model.language.expression import Node, Subscript
from episweep.model.language.indices import (
    ZERO,
    as_text,
    free_indices,
    joined,
    position,
    renamed,
    within,
)
from episweep.model.language.strata import Strata

# The entries that a key names, and their formula.
Piece = tuple[Node, Formula]


def assembled(
    name: str, pieces: Sequence[Piece], strata: Strata, table: str, must_cover: bool
) -> Formula:
    """The formula of a whole array. A key that names some entries overrides one that names all."""
    general = [piece for piece in pieces if is_whole(piece[0])]
    special = [piece for piece in pieces if not is_whole(piece[0])]
    if len(general) > 1:
        raise InputError(f"[{table}] gives '{name}' twice, in two spellings. Keep one.")
    if not special:
        return general[0][1]
    covered = np.zeros(strata.shape(name), bool)
    for target, _ in special:
        if (covered & (own := _covered(target, strata, table))).any():
            twice = strata.entry(name, np.argwhere(covered & own)[0].tolist())
            raise InputError(f"[{table}] gives {twice} twice. Keep one.")
        covered |= own
    indices = general[0][1].indices if general else strata.own_indices(name)
    if must_cover and not general and not covered.all():
        missing = strata.entry(name, np.argwhere(~covered)[0].tolist())
        raise InputError(
            f'[{table}] has nothing for {missing}. Add "{name}[{",".join(indices)}]", which '
            "stands for all the entries that have no line of their own."
        )
    terms = [_placed(target, formula.tree, indices, strata) for target, formula in special]
    if general:
        tests = (joined("*", _matched(target, indices, strata)[1]) for target, _ in special)
        terms.append(joined("*", [Node("==", (joined("+", tests), ZERO)), general[0][1].tree]))
    tree = joined("+", terms)
    return Formula(as_text(tree), tree, indices)


def with_flows(
    name: str, own: Formula | None, transfers: Sequence[Transfer], strata: Strata
) -> Formula:
    """A compartment's equation, with what each flow brings to it and takes from it."""
    indices = own.indices if own else strata.own_indices(name)
    terms = [own.tree] if own else []
    for transfer in transfers:
        if transfer.taker and transfer.taker.name == name:
            terms.append(share_of(transfer, transfer.taker, indices, strata))
        if transfer.giver and transfer.giver.name == name:
            terms.append(Node("negate", (share_of(transfer, transfer.giver, indices, strata),)))
    if own and len(terms) == 1:
        return own
    tree = joined("+", terms)
    return Formula(as_text(tree), tree, indices)


def share_of(transfer: Transfer, end: Node, indices: Sequence[str], strata: Strata) -> Node:
    """What a flow moves at one of its ends, for the entry that `indices` name."""
    other = transfer.taker if end is transfer.giver else transfer.giver
    # There is no flow to or from a neighbour that does not exist.
    exists = within(other.subscripts if other else (), strata)
    rate = joined("*", [*exists, transfer.rate.tree]) if exists else transfer.rate.tree
    for index in transfer.rate.indices:
        if index not in free_indices(end):
            rate = Node("sum", (rate,), index)
    return _placed(end, rate, indices, strata)


def _placed(target: Node, tree: Node, indices: Sequence[str], strata: Strata) -> Node:
    """A tree in the indices of `target`, rewritten in `indices`. It is zero at other entries."""
    new, tests = _matched(target, indices, strata)
    tree = renamed(tree, new)
    return joined("*", [*tests, tree]) if tests else tree


def _matched(
    target: Node, indices: Sequence[str], strata: Strata
) -> tuple[dict[str, Subscript], list[Node]]:
    """The value of each index at which `target` is the entry `indices`, and when there is one."""
    new: dict[str, Subscript] = {}
    tests = []
    for own, (index, offset) in zip(indices, target.subscripts, strict=True):
        if index and index not in new:
            new[index] = Subscript(own, -offset)
            tests += within([new[index]], strata)
        else:
            known = new.get(index, Subscript("", 0))
            place = position(Subscript(known.index, known.offset + offset))
            tests.append(Node("==", (Node("index", name=own), place)))
    return new, tests


def is_whole(target: Node) -> bool:
    """Whether a key names every entry of its array."""
    plain = {subscript.index for subscript in target.subscripts if not subscript.offset}
    return len(plain) == len(target.subscripts)


def _covered(target: Node, strata: Strata, table: str) -> np.ndarray:
    found = np.ones(strata.shape(target.name), bool)
    places = np.indices(found.shape, sparse=True)
    first: dict[str, np.ndarray] = {}
    for along, (index, offset) in zip(places, target.subscripts, strict=True):
        if index and offset:
            raise InputError(
                f"the key {quoted(as_text(target))} in [{table}] names a neighbour, which only "
                f"a flow may. Write {index} there, and the neighbour on the right."
            )
        found &= along == (first.setdefault(index, along) if index else offset - 1)
    return found
