"""Short vectors for kernels, which a CPU adds or multiplies in one instruction.

Numba vectorises only plain loops. These say it outright, for a point's coordinates or a voxel's
channels, and LLVM splits them to suit any CPU. They take Python's operators, also with a number,
which is converted to the vector's type. Arrays are C-ordered, indexed flat, and not bounds-checked.
A `size` is a constant, or a tuple of that length. Unless it is a power of two, a vector that
lives across a branch or a loop is taken apart, which is slow: store it, and load it again.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Vector: TypeAlias = Any
POINTS = 16  # as many float32 as the widest registers hold
_NUMBER = ir.IntType(32)


class _VectorType(types.Type):
    def __init__(self, dtype: Any, size: int) -> None:
        self.dtype, self.size = dtype, size
        super().__init__(f"Vector({dtype}, {size})")

    def of(self, dtype: Any) -> "_VectorType":
        return _VectorType(dtype, self.size)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.size))


def _size(size: Any) -> int:
    return size.literal_value if isinstance(size, types.IntegerLiteral) else len(size)


def _is_size(size: Any) -> bool:
    return isinstance(size, types.IntegerLiteral | types.BaseTuple)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of `array[index]`, which are the first two arguments."""
    array, index = signature.args[:2]
    if array.layout != "C":
        raise TypeError("Vectors need a C-ordered array")
    data = context.make_array(array)(context, builder, arguments[0]).data
    return builder.gep(data, [context.cast(builder, arguments[1], index, types.uintp)])


def _shuffled(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(
        first, second, ir.Constant(ir.VectorType(_NUMBER, len(lanes)), lanes)
    )


def _as_vector(context: Any, builder: Any, value: Any, own: Any, kind: _VectorType) -> Any:
    if isinstance(own, _VectorType):
        return value
    empty = ir.Constant(context.get_value_type(kind), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, own, kind.dtype), _NUMBER(0))
    return _shuffled(builder, first, empty, [0] * kind.size)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """One of LLVM's own functions, in its version for the last value's type."""
    kind = values[-1].type
    element = {"float": "f32", "double": "f64"}.get(str(kind.element), str(kind.element))
    signature = ir.FunctionType(result, [value.type for value in values])
    full_name = f"llvm.{name}.v{kind.count}{element}"
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, full_name), values
    )


@intrinsic(prefer_literal=True)
def load(_context: Any, array: Any, index: Any, size: Any) -> Any:
    """`size` values from `array[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = context.get_value_type(signature.return_type).as_pointer()
        address = _address(context, builder, signature, arguments)
        return builder.load(builder.bitcast(address, pointer), align=1)

    if not _is_size(size):
        return None
    return _VectorType(array.dtype, _size(size))(array, index, size), generate


@intrinsic
def by_coordinate(_context: Any, points: Any) -> Any:
    """The x, y and z in a vector that was loaded from an array of points."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        own, lanes = arguments[0], list(range(points.size))
        axes = [_shuffled(builder, own, own, lanes[axis::3]) for axis in range(3)]
        return context.make_tuple(builder, signature.return_type, axes)

    return types.UniTuple(_VectorType(points.dtype, points.size // 3), 3)(points), generate


@intrinsic
def interleaved(_context: Any, x: Any, y: Any, z: Any) -> Any:
    """The reverse of `by_coordinate`."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        both = list(range(2 * x.size))
        low = _shuffled(builder, arguments[0], arguments[1], both)
        high = _shuffled(builder, arguments[2], arguments[2], both)
        lanes = [axis * x.size + lane for lane in range(x.size) for axis in range(3)]
        return _shuffled(builder, low, high, lanes)

    return _VectorType(x.dtype, 3 * x.size)(x, y, z), generate


@intrinsic
def flipped(_context: Any, vector: Any) -> Any:
    """With its lanes in reverse order."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _shuffled(builder, arguments[0], arguments[0], [*range(vector.size)][::-1])

    return vector(vector), generate


@intrinsic
def store(_context: Any, array: Any, index: Any, vector: Any) -> Any:
    """Writes the vector's lanes from `array[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, value = _address(context, builder, signature, arguments), arguments[2]
        builder.store(value, builder.bitcast(address, value.type.as_pointer()), align=1)
        return context.get_dummy_value()

    return (types.void(array, index, vector), generate) if array.dtype == vector.dtype else None


@intrinsic(prefer_literal=True)
def looked_up(_context: Any, array: Any, index: Any, size: Any, lanes: Any) -> Any:
    """`array[index : index + size][lanes]`, for 16 bytes of at least as many.

    Shuffling each 16 bytes of the row is quicker than fetching the values one by one.
    """

    def generate(_context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start, wanted = _address(_context, builder, signature, arguments), arguments[3]
        found = zeros = ir.Constant(wanted.type, None)
        for first in (*range(0, _size(size) - 16, 16), _size(size) - 16):
            address = builder.gep(start, [cgutils.intp_t(first)])
            row = builder.load(builder.bitcast(address, wanted.type.as_pointer()), align=1)
            firsts, values = ir.Constant(wanted.type, [first] * 16), zeros
            own = builder.and_(builder.sub(wanted, firsts), ir.Constant(wanted.type, [15] * 16))
            for lane in map(_NUMBER, range(16)):
                value = builder.extract_element(row, builder.extract_element(own, lane))
                values = builder.insert_element(values, value, lane)
            found = builder.select(builder.icmp_unsigned(">=", wanted, firsts), values, found)
        return found

    fits = _is_size(size) and lanes == _VectorType(array.dtype, 16) and array.dtype == types.uint8
    return (lanes(array, index, size, lanes), generate) if fits else None


@intrinsic(prefer_literal=True)
def filled(_context: Any, number: Any, size: Any) -> Any:
    """`size` lanes of one number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_vector(context, builder, arguments[0], number, signature.return_type)

    if not _is_size(size):
        return None
    return _VectorType(types.unliteral(number), _size(size))(number, size), generate


@intrinsic
def converted(_context: Any, vector: Any, dtype: Any) -> Any:
    """As `astype`. A float must fit the whole number that it becomes."""
    old, new = vector.dtype, dtype.instance_type

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        is_signed, grows = getattr(old, "signed", False), new.bitwidth > getattr(old, "bitwidth", 1)
        if isinstance(old, types.Float):
            how = ("fpext" if grows else "fptrunc") if isinstance(new, types.Float) else "fptosi"
        elif isinstance(new, types.Float):
            how = "sitofp" if is_signed else "uitofp"
        else:
            how = ("sext" if is_signed else "zext") if grows else "trunc"
        return getattr(builder, how)(arguments[0], context.get_value_type(signature.return_type))

    return vector.of(new)(vector, dtype), generate


@intrinsic
def where(_context: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """As NumPy's. One of `chosen` and `other` may be a number."""
    kind = chosen if isinstance(chosen, _VectorType) else other

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments[1:], signature.args[1:], strict=True)
        return builder.select(
            arguments[0], *(_as_vector(context, builder, *p, kind) for p in pairs)
        )

    return kind(mask, chosen, other), generate


@intrinsic
def root(_context: Any, vector: Any) -> Any:
    """The square root of each lane."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _call(builder, "sqrt", arguments[0].type, arguments[0])

    return vector(vector), generate


@intrinsic
def total(_context: Any, vector: Any) -> Any:
    """The sum of the lanes. For a mask, how many are set."""
    is_mask = vector.dtype == types.boolean

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        value, element = arguments[0], context.get_value_type(vector.dtype)
        if is_mask:
            wide = builder.zext(builder.bitcast(value, ir.IntType(vector.size)), ir.IntType(256))
            return builder.trunc(builder.ctpop(wide), cgutils.intp_t)
        if not isinstance(vector.dtype, types.Float):
            return _call(builder, "vector.reduce.add", element, value)
        result = _call(builder, "vector.reduce.fadd", element, element(0), value)
        result.fastmath.add("reassoc")
        return result

    return (types.intp if is_mask else vector.dtype)(vector), generate


@intrinsic
def least(_context: Any, vector: Any) -> Any:
    """Of floats without NaN."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        result = _call(builder, "vector.reduce.fmin", arguments[0].type.element, arguments[0])
        result.fastmath.add("nnan")
        return result

    return vector.dtype(vector), generate


@intrinsic
def bits(_context: Any, mask: Any) -> Any:
    """A mask as a number, whose lowest bit is the first lane."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.zext(builder.bitcast(arguments[0], ir.IntType(mask.size)), cgutils.intp_t)

    return types.intp(mask), generate


@intrinsic(prefer_literal=True)
def mask_of(_context: Any, number: Any, size: Any) -> Any:
    """The reverse of `bits`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        own = builder.trunc(arguments[0], ir.IntType(_size(size)))
        return builder.bitcast(own, context.get_value_type(signature.return_type))

    if not _is_size(size):
        return None
    return _VectorType(types.boolean, _size(size))(types.int64, size), generate


@intrinsic
def lowest_bit(_context: Any, number: Any) -> Any:
    """The place of the first lane in `bits`, which must not be 0."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.true_bit)

    return types.int64(types.int64), generate


@intrinsic
def running_total(_context: Any, vector: Any) -> Any:
    """As `cumsum`."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        sums, size, reach = arguments[0], vector.size, 1
        add = builder.fadd if isinstance(vector.dtype, types.Float) else builder.add
        while reach < size:
            behind = [lane - reach if lane >= reach else size for lane in range(size)]
            sums = add(sums, _shuffled(builder, sums, ir.Constant(sums.type, None), behind))
            reach *= 2
        return sums

    return vector(vector), generate


@type_callable(operator.getitem)
def _type_lane(_context: Any) -> Any:
    return lambda vector, index: vector.dtype if isinstance(vector, _VectorType) else None


@lower_builtin(operator.getitem, _VectorType, types.Integer)
def _lane(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    return builder.extract_element(*arguments)


def _define(operation: Any, emit: Callable[..., Any], *, gives_mask: bool = False) -> None:
    """Not by `overload`, which would compile a function for each operator and pair of types."""

    def result_of(left: Any, right: Any) -> Any:
        kinds = {each for each in (left, right) if isinstance(each, _VectorType)}
        if len(kinds) != 1:
            return None
        return kinds.pop().of(types.boolean) if gives_mask else kinds.pop()

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = next(each for each in signature.args if isinstance(each, _VectorType))
        pairs = zip(arguments, signature.args, strict=True)
        return emit(builder, kind.dtype, *(_as_vector(context, builder, *p, kind) for p in pairs))

    type_callable(operation)(lambda _context: result_of)
    lower_builtin(operation, _VectorType, _VectorType)(generate)
    for number in (types.Number, types.Boolean):
        lower_builtin(operation, _VectorType, number)(generate)
        lower_builtin(operation, number, _VectorType)(generate)


def _arithmetic(of_floats: str, of_integers: str) -> Callable[..., Any]:
    def emit(builder: Any, dtype: Any, left: Any, right: Any) -> Any:
        if isinstance(dtype, types.Float):
            return getattr(builder, of_floats)(left, right, flags=["contract"])
        return getattr(builder, of_integers)(left, right)

    return emit


def _comparison(sign: str) -> Callable[..., Any]:
    def emit(builder: Any, dtype: Any, left: Any, right: Any) -> Any:
        if isinstance(dtype, types.Float):
            return builder.fcmp_ordered(sign, left, right)
        return (builder.icmp_signed if dtype.signed else builder.icmp_unsigned)(sign, left, right)

    return emit


def _choice(sign: str) -> Callable[..., Any]:
    """Where either is NaN, it gives the second."""

    def emit(builder: Any, dtype: Any, left: Any, right: Any) -> Any:
        return builder.select(_comparison(sign)(builder, dtype, left, right), left, right)

    return emit


for _name, _instructions in {
    "add": ("fadd", "add"),
    "sub": ("fsub", "sub"),
    "mul": ("fmul", "mul"),
    "truediv": ("fdiv", ""),
    "and": ("", "and_"),
    "or": ("", "or_"),
    "rshift": ("", "lshr"),
}.items():
    for _form in (f"__{_name}__", f"__i{_name}__"):
        _define(getattr(operator, _form), _arithmetic(*_instructions))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _define(getattr(operator, _name), _comparison(_sign), gives_mask=True)
_define(min, _choice("<"))
_define(max, _choice(">"))
