"""Numba types for SIMD code that reads like scalar code.

`Lanes` is an LLVM vector with one float for each of WIDTH points. Arithmetic on it is SIMD by
construction, on any CPU: nothing rests on the optimiser's judgement, and there is no scalar
remainder loop in which a point could round differently. `State` is a fixed number of `Lanes`.
"""

import operator
from collections.abc import Callable, Sequence
from typing import TypeAlias, TypeVar

from llvmlite import ir
from numba import extending, njit, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.imputils import lower_builtin
from numba.core.typing.templates import AbstractTemplate, Signature, infer_global, signature
from numba.extending import models, register_model

from episweep.kernel.simd.host import REGISTER, WIDTH
from episweep.kernel.simd.protocols import Lanes, Mask, Operand, Pointer

# Writes the instructions of a call, given its types and the values of its arguments.
Emitter: TypeAlias = Callable[[BaseContext, ir.IRBuilder, Signature, Sequence[ir.Value]], ir.Value]
# What an intrinsic gives Numba: the types of a call, and how to write it.
Lowering: TypeAlias = tuple[Signature, Emitter]
# Writes instructions on vectors, given a builder and then those vectors.
_Operation: TypeAlias = Callable[..., ir.Value]
_Function = TypeVar("_Function", bound=Callable[..., object])

# No reassociation and no assumption of finiteness: NaN and infinity stay visible.
OPTIONS = {"error_model": "numpy", "_nrt": False}
_FLAGS = ("contract", "nsz")

_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def compiled(function: _Function) -> _Function:
    """Compile a function that only compiled code calls."""
    return njit(function, **_NO_WRAPPERS, **OPTIONS)


def inlined(function: _Function) -> _Function:
    """The same, with its body copied into each caller."""
    return njit(function, forceinline=True, **_NO_WRAPPERS, **OPTIONS)


def merged(function: _Function) -> _Function:
    """Merge a function into its one caller first: Numba would optimise it again in there."""
    return njit(function, inline="always", **OPTIONS)


VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_ROOT_OF_HALF = 0x3FE6A09E667F3BCD
_BITS = ir.VectorType(ir.IntType(1), WIDTH)
# AVX2 has no mask registers, and LLVM would pack and unpack a mask of bits at nearly every use. So
# there a mask is a float of all ones or all zeros in each lane, behind a fence that hides this.
_HAS_WIDE_MASKS = REGISTER == 4


class _VectorType(types.Type):
    def __init__(self, name: str, layout: ir.Type) -> None:
        super().__init__(name)
        self.layout = layout


class StateType(_VectorType):
    def __init__(self, size: int) -> None:
        super().__init__(f"State{size}", ir.ArrayType(VECTOR, size))
        self.size = size


@register_model(StateType)
@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: _VectorType) -> None:
        super().__init__(manager, kind, kind.layout)


LANES = _VectorType("Lanes", VECTOR)
MASK = _VectorType("Mask", VECTOR if _HAS_WIDE_MASKS else _BITS)


def define(
    function: object,
    result: Callable[..., types.Type | None],
    emit: Emitter | None,
    *patterns: tuple[type, ...],
) -> None:
    """Give `function` a meaning in compiled code, for arguments that match one of `patterns`."""

    class Template(AbstractTemplate):
        def generic(self, arguments: Sequence[types.Type], _keywords: object) -> Signature | None:
            kind = result(*arguments)
            return None if kind is None else signature(kind, *arguments)

    infer_global(function)(Template)
    for pattern in patterns:
        lower_builtin(function, *pattern)(emit)


def as_vector(
    context: BaseContext, builder: ir.IRBuilder, kind: types.Type, value: ir.Value, index: int = 0
) -> ir.Value:
    """A value as one vector: a number is repeated, and a state gives its member `index`."""
    if isinstance(kind, StateType):
        return builder.extract_value(value, index)
    if kind == MASK:
        return builder.select(_as_bits(builder, value), _constant(1.0), _constant(0.0))
    if kind == LANES:
        return value
    value = context.cast(builder, value, kind, types.float64)
    undefined = ir.Constant(VECTOR, ir.Undefined)
    first = builder.insert_element(undefined, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, undefined, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _constant(value: float, kind: ir.VectorType = VECTOR) -> ir.Value:
    return ir.Constant(kind, [value] * WIDTH)


def _widest(*kinds: types.Type) -> types.Type | None:
    """The type of an elementwise result, or None if this is not an operation on lanes."""
    if not all(isinstance(kind, _VectorType | types.Number | types.Boolean) for kind in kinds):
        return None
    states = [kind for kind in kinds if isinstance(kind, StateType)]
    return states[0] if states else LANES if {LANES, MASK} & set(kinds) else None


def _elementwise(operation: _Operation) -> Emitter:
    def emit(
        context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        def member(index: int) -> ir.Value:
            pairs = zip(call.args, values, strict=True)
            return operation(
                builder, *(as_vector(context, builder, *pair, index) for pair in pairs)
            )

        if isinstance(call.return_type, StateType):
            return cgutils.pack_array(builder, [member(i) for i in range(call.return_type.size)])
        return member(0)

    return emit


def _llvm(name: str) -> _Operation:
    def call(builder: ir.IRBuilder, *values: ir.Value) -> ir.Value:
        kind = ir.FunctionType(VECTOR, [VECTOR] * len(values))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, values)

    return call


def _fenced(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    return _llvm("arithmetic.fence")(builder, x) if _HAS_WIDE_MASKS else x


def _as_mask(builder: ir.IRBuilder, truth: ir.Value) -> ir.Value:
    """A mask from a bit, or a whole number of all ones or all zeros, in each lane."""
    if not _HAS_WIDE_MASKS:
        return truth
    return _fenced(builder, builder.bitcast(builder.sext(truth, _INTEGERS), VECTOR))


def _as_integers(builder: ir.IRBuilder, mask: ir.Value) -> ir.Value:
    return builder.bitcast(mask, _INTEGERS) if _HAS_WIDE_MASKS else mask


def _as_bits(builder: ir.IRBuilder, mask: ir.Value) -> ir.Value:
    if not _HAS_WIDE_MASKS:
        return mask
    return builder.icmp_signed("<", _as_integers(builder, mask), _INTEGERS(None))


def _logical(instruction: str) -> Emitter:
    return lambda _context, b, _call, masks: _as_mask(
        b, getattr(b, instruction)(*(_as_integers(b, mask) for mask in masks))
    )


_ONE = [(_VectorType,)]
_TWO = [(_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)]
_TWO += [(_VectorType, types.Boolean)]

for _functions, _instruction in {
    (operator.add, operator.iadd): "fadd",
    (operator.sub, operator.isub): "fsub",
    (operator.mul, operator.imul): "fmul",
    (operator.truediv, operator.itruediv): "fdiv",
}.items():
    for _function in _functions:
        _emit = _elementwise(lambda b, x, y, op=_instruction: getattr(b, op)(x, y, flags=_FLAGS))
        define(_function, _widest, _emit, *_TWO)
define(operator.neg, _widest, _elementwise(lambda b, x: b.fneg(x)), *_ONE)
define(abs, _widest, _elementwise(_llvm("fabs")), *_ONE)

for _function, _sign in {
    operator.lt: "<",
    operator.le: "<=",
    operator.gt: ">",
    operator.ge: ">=",
    operator.eq: "==",
}.items():
    _emit = _elementwise(lambda b, x, y, sign=_sign: _as_mask(b, b.fcmp_ordered(sign, x, y)))
    define(_function, lambda *kinds: MASK if _widest(*kinds) == LANES else None, _emit, *_TWO)


def _on_masks(*kinds: types.Type) -> types.Type | None:
    return MASK if set(kinds) == {MASK} else None


for _function in (operator.and_, operator.iand):
    define(_function, _on_masks, _logical("and_"), _TWO[0])
for _function in (operator.or_, operator.ior):
    define(_function, _on_masks, _logical("or_"), _TWO[0])
define(operator.invert, _on_masks, _logical("not_"), *_ONE)
define(
    operator.getitem,
    lambda state, _index: LANES if isinstance(state, StateType) else None,
    None,
)
lower_builtin("static_getitem", StateType, types.IntegerLiteral)(
    lambda _context, builder, _call, values: builder.extract_value(*values)
)


def _unary(operation: _Operation) -> Callable[[Operand], Lanes]:
    return extending.intrinsic(
        lambda _typing, x: (signature(_widest(x, LANES), x), _elementwise(operation))
    )


def _binary(operation: _Operation) -> Callable[[Operand, Operand], Lanes]:
    return extending.intrinsic(
        lambda _typing, x, y: (signature(_widest(x, y, LANES), x, y), _elementwise(operation))
    )


def _on_bits(operation: _Operation) -> Callable[[Operand], Lanes]:
    return _unary(lambda b, x: b.bitcast(operation(b, b.bitcast(x, _INTEGERS)), VECTOR))


def _whole(value: int) -> ir.Value:
    return _constant(value, _INTEGERS)


def _centred(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    return builder.add(x, _whole((0x3FF << 52) - _ROOT_OF_HALF))


lanes = _unary(lambda _builder, x: x)
sqrt = _unary(_llvm("sqrt"))
rint = _unary(_llvm("rint"))
floor = _unary(_llvm("floor"))
# Both give their second argument where either is NaN.
maximum = _binary(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
minimum = _binary(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))

# 1/x within 6% for positive x, in one integer subtraction.
rough_inverse = _on_bits(lambda b, x: b.sub(_whole(0x7FDE623822FC16E6), x))
# Pieces of the floating-point format, for exp and log. 2^52 + k holds k in its lowest bits.
low_bits_as_exponent = _on_bits(lambda b, x: b.shl(x, _whole(52)))
# These two split a float so that its mantissa lies between the roots of 1/2 and 2.
exponent_as_low_bits = _on_bits(
    lambda b, x: b.or_(b.lshr(_centred(b, x), _whole(52)), _whole(0x433 << 52))
)
mantissa = _on_bits(
    lambda b, x: b.add(b.and_(_centred(b, x), _whole((1 << 52) - 1)), _whole(_ROOT_OF_HALF))
)


def _rough_inverse_root(_typing: object, x: types.Type, share: types.Type) -> Lowering:
    """x to the power of -share/2^32, within 6%: the bits of a float are nearly its logarithm."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        count = context.cast(builder, values[1], call.args[1], types.int64)
        count = builder.and_(count, ir.IntType(64)(0xFFFFFFFF))
        repeated = as_vector(
            context, builder, types.float64, builder.bitcast(count, ir.DoubleType())
        )
        factor = builder.bitcast(repeated, _INTEGERS)
        high = builder.lshr(builder.bitcast(values[0], _INTEGERS), _whole(32))
        one = builder.add(_whole(0x3FF << 52), builder.mul(_whole(0x3FF << 20), factor))
        return builder.bitcast(builder.sub(one, builder.mul(high, factor)), VECTOR)

    return LANES(x, share), emit


def _where(_typing: object, mask: types.Type, chosen: types.Type, other: types.Type) -> Lowering:
    """`chosen` in the lanes of the mask, and `other` in the rest."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        # Unfenced, `a = where(mask, b, a)` becomes a masked store, which is slow on AMD's AVX2.
        select = _elementwise(lambda b, x, y: _fenced(b, b.select(_as_bits(b, values[0]), x, y)))
        return select(context, builder, call.return_type(*call.args[1:]), values[1:])

    return signature(_widest(chosen, other, LANES), mask, chosen, other), emit


def _bits(_typing: object, mask: types.Type) -> Lowering:
    """A mask as a whole number with a bit for each lane: true if any lane is set."""

    def emit(
        _context: BaseContext, builder: ir.IRBuilder, _call: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        packed = builder.bitcast(_as_bits(builder, values[0]), ir.IntType(WIDTH))
        return builder.zext(packed, ir.IntType(64))

    return types.int64(mask), emit


def _first_lane(_typing: object, lane_bits: types.Type) -> Lowering:
    """The lowest lane that is set."""
    return types.int64(types.int64), lambda _c, b, _s, values: b.cttz(values[0], ir.IntType(1)(0))


def _element(_typing: object, x: types.Type, lane: types.Type) -> Lowering:
    """The float in one lane."""
    return types.float64(LANES, types.int64), lambda _c, b, _s, values: b.extract_element(*values)


def _vector_at(builder: ir.IRBuilder, values: Sequence[ir.Value]) -> ir.Value:
    return builder.bitcast(builder.gep(values[0], [values[1]]), VECTOR.as_pointer())


def _read_lanes(_typing: object, array: types.Type, index: types.Type) -> Lowering:
    """The floats of an array from an index on, one to a lane."""
    return LANES(array, types.int64), lambda _c, b, _s, v: b.load(_vector_at(b, v), align=8)


def _write_lanes(_typing: object, array: types.Type, index: types.Type, x: types.Type) -> Lowering:
    """The reverse."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, _call: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        builder.store(values[2], _vector_at(builder, values), align=8)
        return context.get_dummy_value()

    return types.none(array, types.int64, LANES), emit


def _state(_typing: object, members: types.Type) -> Lowering:
    """A tuple of lanes and numbers as a state."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, _call: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        pairs = zip(members, cgutils.unpack_tuple(builder, values[0]), strict=True)
        return cgutils.pack_array(builder, [as_vector(context, builder, *pair) for pair in pairs])

    return StateType(len(members))(members), emit


def _polynomial(_typing: object, x: types.Type, coefficients: types.Type) -> Lowering:
    """With the constant term first. In Estrin's scheme, products do not wait on one another."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, _call: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        numbers = cgutils.unpack_tuple(builder, values[1])
        terms = [as_vector(context, builder, types.float64, number) for number in numbers]
        power = values[0]
        while 1 < len(terms) < 8:  # Horner's rule needs fewer products
            last = builder.fmul(terms.pop(), power, flags=_FLAGS)
            terms[-1] = builder.fadd(last, terms[-1], flags=_FLAGS)
        while len(terms) > 1:
            highs = (builder.fmul(high, power, flags=_FLAGS) for high in terms[1::2])
            pairs = [
                builder.fadd(a, b, flags=_FLAGS) for a, b in zip(highs, terms[::2], strict=False)
            ]
            terms = pairs + terms[2 * len(pairs) :]
            power = builder.fmul(power, power, flags=_FLAGS)
        return terms[0]

    return LANES(x, coefficients), emit


where: Callable[[Mask, Operand, Operand], Lanes] = extending.intrinsic(_where)
bits: Callable[[Mask], int] = extending.intrinsic(_bits)
first_lane: Callable[[int], int] = extending.intrinsic(_first_lane)
element: Callable[[Lanes, int], float] = extending.intrinsic(_element)
read_lanes: Callable[[Pointer[float], int], Lanes] = extending.intrinsic(_read_lanes)
write_lanes: Callable[[Pointer[float], int, Lanes], None] = extending.intrinsic(_write_lanes)
polynomial: Callable[[Lanes, tuple[float, ...]], Lanes] = extending.intrinsic(_polynomial)
rough_inverse_root: Callable[[Lanes, int], Lanes] = extending.intrinsic(_rough_inverse_root)
state = extending.intrinsic(_state)
