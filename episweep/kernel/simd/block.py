"""The Numba type of a block: `w.t` is a row, `w.y[i]` one of a run of rows, `w.n` a count."""

import operator
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import models, register_model

from episweep.kernel import layout
from episweep.kernel.simd.host import REGISTER, WIDTH
from episweep.kernel.simd.lanes import LANES, VECTOR, StateType, as_vector, define, intrinsic

Block: TypeAlias = Any
Rows: TypeAlias = Any

# The plan, a whole number for each name in layout.PLAN, stands just before the first row.
PLAN_LENGTH = len(layout.PLAN)
ALIGNMENT = 8 * REGISTER

_WHOLE = ir.IntType(64)
_POINTER = ir.DoubleType().as_pointer()


class _PointerType(types.Type):
    pass


class _BlockType(_PointerType):
    pass


@register_model(_BlockType)
@register_model(_PointerType)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _POINTER)


_ROWS = _PointerType("Rows")
_BLOCK = _BlockType("Block")
_ATTRIBUTES = (
    dict.fromkeys(layout.SINGLES, LANES)
    | dict.fromkeys(layout.RUNS, _ROWS)
    | dict.fromkeys(layout.COUNTS, types.int64)
    | dict.fromkeys(layout.INDEXES, types.CPointer(types.int64))
    | dict.fromkeys(layout.FLOATS, types.CPointer(types.float64))
    | {"cells": types.CPointer(types.float64)}
)

# Every entry point takes the address of a block. That keeps episweep's types out of Numba's cache.
ENTRY = types.void(types.CPointer(types.float64))


def _row(builder: Any, rows: Any, index: Any) -> Any:
    return builder.gep(rows, [builder.mul(index, _WHOLE(WIDTH), flags=["nsw"])], inbounds=True)


def _load(builder: Any, rows: Any, index: Any) -> Any:
    address = builder.bitcast(_row(builder, rows, index), VECTOR.as_pointer())
    return builder.load(address, align=ALIGNMENT)


def _store(builder: Any, rows: Any, index: Any, vector: Any) -> None:
    address = builder.bitcast(_row(builder, rows, index), VECTOR.as_pointer())
    builder.store(vector, address, align=ALIGNMENT)


def _tune(builder: Any, is_entry: bool = False) -> None:
    """Set up a function that works on a block."""
    function = builder.function
    if hasattr(function, "is_tuned"):
        return
    function.is_tuned = True
    # Loops over a model's few variables gain nothing from unrolling, which doubles compile time.
    function.attributes.add("optsize")
    if "alwaysinline" in function.attributes:
        return
    if not is_entry:
        function.attributes.add("noinline")
    # An aligned slot makes LLVM align the registers that it spills.
    with builder.goto_entry_block():
        slot = builder.alloca(_WHOLE)
        slot.align = ALIGNMENT
        # An empty instruction that takes the slot's address keeps the slot from being dropped.
        builder.asm(ir.FunctionType(ir.VoidType(), [slot.type]), "", "r", [slot], side_effect=True)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _BlockType

    def generic_resolve(self, _block: Any, name: str) -> Any:
        return _ATTRIBUTES.get(name)


@lower_getattr_generic(_BlockType)
def _get(context: Any, builder: Any, _kind: Any, block: Any, name: str) -> Any:
    _tune(builder)
    if name == "cells":
        return block
    if name in layout.SINGLES:
        return _load(builder, block, _WHOLE(layout.SINGLES.index(name)))
    plan = builder.bitcast(block, _WHOLE.as_pointer())
    entry = builder.load(builder.gep(plan, [_WHOLE(layout.PLAN.index(name) - PLAN_LENGTH)]))
    entry.set_metadata("invariant.load", builder.module.add_metadata([]))
    if name in layout.RUNS:
        return _row(builder, block, entry)
    if name in layout.COUNTS:
        return entry
    return builder.inttoptr(entry, context.get_value_type(_ATTRIBUTES[name]))


@lower_setattr_generic(_BlockType)
def _set(context: Any, builder: Any, call: Any, values: Any, name: str) -> None:
    vector = as_vector(context, builder, call.args[1], values[1])
    _store(builder, values[0], _WHOLE(layout.SINGLES.index(name)), vector)


def _index(context: Any, builder: Any, call: Any, values: Any) -> Any:
    return context.cast(builder, values[1], call.args[1], types.int64)


def _get_item(context: Any, builder: Any, call: Any, values: Any) -> Any:
    return _load(builder, values[0], _index(context, builder, call, values))


def _set_item(context: Any, builder: Any, call: Any, values: Any) -> Any:
    """Set a row, or as many rows as a state has members."""
    first, kind = _index(context, builder, call, values), call.args[2]
    for member in range(kind.size if isinstance(kind, StateType) else 1):
        vector = as_vector(context, builder, kind, values[2], member)
        _store(builder, values[0], builder.add(first, _WHOLE(member)), vector)
    return context.get_dummy_value()


def _skip(context: Any, builder: Any, call: Any, values: Any) -> Any:
    return _row(builder, values[0], _index(context, builder, call, values))


def _for_rows(result: Any) -> Any:
    return lambda rows, *_others: result if rows == _ROWS else None


define(operator.getitem, _for_rows(LANES), _get_item, (_PointerType, types.Integer))
define(operator.setitem, _for_rows(types.none), _set_item, (_PointerType, types.Integer, types.Any))
define(operator.add, _for_rows(_ROWS), _skip, (_PointerType, types.Integer))


@intrinsic
def block_at(_typing: Any, address: Any) -> Any:
    """The block at an address."""

    def emit(_context: Any, builder: Any, _call: Any, values: Any) -> Any:
        _tune(builder, is_entry=True)
        return values[0]

    return _BLOCK(address), emit


@intrinsic
def skip(_typing: Any, block: Any, floats: Any) -> Any:
    """The block that starts some floats further on."""
    return _BLOCK(block, types.int64), lambda _c, builder, _call, v: builder.gep(v[0], v[1:])


class _VolatileLoad(ir.LoadInstr):
    def descr(self, words: list[str]) -> None:
        super().descr(words)
        words[-1] = words[-1].replace("load ", "load volatile ", 1)


@intrinsic
def reread(_typing: Any, rows: Any, index: Any) -> Any:
    """A row, read afresh. LLVM would otherwise keep one copy for all its uses, and spill that."""

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        value = _get_item(context, builder, call, values)
        value.__class__ = _VolatileLoad
        return value

    return LANES(rows, types.int64), emit


@intrinsic(prefer_literal=True)
def read_state(_typing: Any, rows: Any, size: Any) -> Any:
    """The first `size` of some rows, as a state."""

    def emit(_context: Any, builder: Any, _call: Any, values: Any) -> Any:
        members = [_load(builder, values[0], _WHOLE(i)) for i in range(size.literal_value)]
        return cgutils.pack_array(builder, members)

    return StateType(size.literal_value)(rows, size), emit


@intrinsic
def call(_typing: Any, address: Any, block: Any) -> Any:
    """Run another entry point on this block. The shared solvers reach a model's code this way."""

    def emit(context: Any, builder: Any, _call: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [_POINTER]).as_pointer()
        builder.call(builder.inttoptr(values[0], kind), [values[1]])
        return context.get_dummy_value()

    return types.none(address, block), emit
