"""The Numba type of a block: `w.t` is a row, `w.y[i]` one of a run of rows, `w.n` a count."""

import operator
from collections.abc import Callable, Sequence

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, Signature, infer_getattr
from numba.extending import intrinsic, models, register_model

from episweep.kernel.simd import layout
from episweep.kernel.simd.host import REGISTER, WIDTH
from episweep.kernel.simd.lanes import LANES, VECTOR, Lowering, StateType, as_vector, define
from episweep.kernel.simd.layout import Block
from episweep.kernel.simd.protocols import Pointer, Rows

# The plan, eight bytes for each name in layout.PLAN, stands just before the first row.
PLACES = {name: index for index, name in enumerate(layout.PLAN)}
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
    def __init__(self, manager: object, kind: types.Type) -> None:
        super().__init__(manager, kind, _POINTER)


_ROWS = _PointerType("Rows")
_BLOCK = _BlockType("Block")
_NUMBA_TYPES = {
    Rows: _ROWS,
    int: types.int64,
    float: types.float64,
    Pointer[int]: types.CPointer(types.int64),
    Pointer[float]: types.CPointer(types.float64),
}
_ATTRIBUTES = (
    dict.fromkeys(layout.SINGLES, LANES)
    | {name: _NUMBA_TYPES[kind] for name, kind in layout.PLAN.items()}
    | {"cells": types.CPointer(types.float64)}
)

# Every entry point takes the address of a block. That keeps episweep's types out of Numba's cache.
ENTRY = types.void(types.CPointer(types.float64))


def _row(builder: ir.IRBuilder, rows: ir.Value, index: ir.Value) -> ir.Value:
    return builder.gep(rows, [builder.mul(index, _WHOLE(WIDTH), flags=["nsw"])], inbounds=True)


def _load(builder: ir.IRBuilder, rows: ir.Value, index: ir.Value) -> ir.Value:
    address = builder.bitcast(_row(builder, rows, index), VECTOR.as_pointer())
    return builder.load(address, align=ALIGNMENT)


def _store(builder: ir.IRBuilder, rows: ir.Value, index: ir.Value, vector: ir.Value) -> None:
    address = builder.bitcast(_row(builder, rows, index), VECTOR.as_pointer())
    builder.store(vector, address, align=ALIGNMENT)


def _tune(builder: ir.IRBuilder, is_entry: bool = False) -> None:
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

    def generic_resolve(self, _block: types.Type, name: str) -> types.Type | None:
        return _ATTRIBUTES.get(name)


@lower_getattr_generic(_BlockType)
def _get(
    context: BaseContext, builder: ir.IRBuilder, _kind: types.Type, block: ir.Value, name: str
) -> ir.Value:
    _tune(builder)
    if name == "cells":
        return block
    if name in layout.SINGLES:
        return _load(builder, block, _WHOLE(layout.SINGLES.index(name)))
    plan = builder.bitcast(block, _WHOLE.as_pointer())
    entry = builder.load(builder.gep(plan, [_WHOLE(PLACES[name] - len(PLACES))]))
    entry.set_metadata("invariant.load", builder.module.add_metadata([]))
    if name in layout.RUNS:
        return _row(builder, block, entry)
    if layout.PLAN[name] is int:
        return entry
    if layout.PLAN[name] is float:
        return builder.bitcast(entry, ir.DoubleType())
    return builder.inttoptr(entry, context.get_value_type(_ATTRIBUTES[name]))


@lower_setattr_generic(_BlockType)
def _set(
    context: BaseContext,
    builder: ir.IRBuilder,
    call: Signature,
    values: Sequence[ir.Value],
    name: str,
) -> None:
    vector = as_vector(context, builder, call.args[1], values[1])
    _store(builder, values[0], _WHOLE(layout.SINGLES.index(name)), vector)


def _index(
    context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    return context.cast(builder, values[1], call.args[1], types.int64)


def _get_item(
    context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    return _load(builder, values[0], _index(context, builder, call, values))


def _set_item(
    context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    """Set a row, or as many rows as a state has members."""
    first, kind = _index(context, builder, call, values), call.args[2]
    for member in range(kind.size if isinstance(kind, StateType) else 1):
        vector = as_vector(context, builder, kind, values[2], member)
        _store(builder, values[0], builder.add(first, _WHOLE(member)), vector)
    return context.get_dummy_value()


def _later_rows(
    context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    return _row(builder, values[0], _index(context, builder, call, values))


def _for_rows(result: types.Type) -> Callable[..., types.Type | None]:
    return lambda rows, *_others: result if rows == _ROWS else None


define(operator.getitem, _for_rows(LANES), _get_item, (_PointerType, types.Integer))
define(operator.setitem, _for_rows(types.none), _set_item, (_PointerType, types.Integer, types.Any))
define(operator.add, _for_rows(_ROWS), _later_rows, (_PointerType, types.Integer))


def _block_at(_typing: object, address: types.Type) -> Lowering:
    """The block at an address."""

    def emit(
        _context: BaseContext, builder: ir.IRBuilder, _call: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        _tune(builder, is_entry=True)
        return values[0]

    return _BLOCK(address), emit


def _skip(_typing: object, block: types.Type, floats: types.Type) -> Lowering:
    """The block that starts some floats further on."""
    return _BLOCK(block, types.int64), lambda _c, builder, _call, v: builder.gep(v[0], v[1:])


class _VolatileLoad(ir.LoadInstr):
    def descr(self, words: list[str]) -> None:
        super().descr(words)
        words[-1] = words[-1].replace("load ", "load volatile ", 1)


def _reread(_typing: object, rows: types.Type, index: types.Type) -> Lowering:
    """A row, read afresh. LLVM would otherwise keep one copy for all its uses, and spill that."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        value = _get_item(context, builder, call, values)
        value.__class__ = _VolatileLoad
        return value

    return LANES(rows, types.int64), emit


def _read_state(_typing: object, rows: types.Type, size: types.Type) -> Lowering:
    """The first `size` of some rows, as a state."""

    def emit(
        _context: BaseContext, builder: ir.IRBuilder, _call: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        members = [_load(builder, values[0], _WHOLE(i)) for i in range(size.literal_value)]
        return cgutils.pack_array(builder, members)

    return StateType(size.literal_value)(rows, size), emit


def _call(_typing: object, address: types.Type, block: types.Type) -> Lowering:
    """Run another entry point on this block. The shared solvers reach a model's code this way."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, _call: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        kind = ir.FunctionType(ir.VoidType(), [_POINTER]).as_pointer()
        builder.call(builder.inttoptr(values[0], kind), [values[1]])
        return context.get_dummy_value()

    return types.none(address, block), emit


block_at: Callable[[Pointer[float]], Block] = intrinsic(_block_at)
skip: Callable[[Block, int], Block] = intrinsic(_skip)
call: Callable[[int, Block], None] = intrinsic(_call)
reread = intrinsic(_reread)
read_state = intrinsic(prefer_literal=True)(_read_state)
