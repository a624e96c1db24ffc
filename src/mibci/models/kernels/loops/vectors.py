"""Vectors of LANES floats for Numba, with + - * /. LLVM maps them to any processor's registers.

A block is ROWS vectors, enough independent sums to keep the multipliers busy. In arithmetic a number
stands for a vector, and a vector for a block. Indices are never negative.
"""

import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from mibci.models.kernels.target import ROWS, lanes

LANES = lanes()
PAIRS = LANES == 16  # whether two blocks fit the registers, as they do in AVX-512

_FLOAT, _INT, _INDEX = ir.FloatType(), ir.IntType(32), ir.IntType(64)
_VECTOR = ir.VectorType(_FLOAT, LANES)


class Vectors(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"vectors{count}")


VECTOR, BLOCK = Vectors(1), Vectors(ROWS)


@register_model(Vectors)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vectors) -> None:
        super().__init__(manager, kind, ir.ArrayType(_VECTOR, kind.count))


def _joined(builder: Any, vectors: list[Any]) -> Any:
    return cgutils.pack_array(builder, vectors)


def _repeated(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, LANES)(None))


def _call(builder: Any, name: str, result: Any, *arguments: Any, **options: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments, **options)


def _operator(instruction: str, swapped: bool = False) -> Callable[..., "Value"]:
    def apply(self: "Value", other: Any) -> "Value":
        operands = [self.code, self.like(other).code][:: -1 if swapped else 1]
        return Value(self.builder, getattr(self.builder, instruction)(*operands, flags=["contract"]))

    return apply


class Value:
    """A float or a vector inside a `formula`. Arithmetic on it writes instructions."""

    def __init__(self, builder: Any, code: Any) -> None:
        self.builder, self.code = builder, code

    __add__, __sub__, __mul__, __truediv__ = map(_operator, ("fadd", "fsub", "fmul", "fdiv"))
    __radd__, __rsub__, __rmul__, __rtruediv__ = (
        _operator(n, True) for n in ("fadd", "fsub", "fmul", "fdiv")
    )

    def like(self, other: Any) -> "Value":
        return other if isinstance(other, Value) else Value(self.builder, self._constant(_FLOAT, other))

    def _constant(self, kind: Any, number: float) -> Any:
        return ir.VectorType(kind, LANES)([number] * LANES) if self.code.type == _VECTOR else kind(number)

    def if_above(self, limit: Any, then: Any, otherwise: Any) -> "Value":
        """A NaN is above nothing."""
        above = self.builder.fcmp_ordered(">", self.code, self.like(limit).code)
        return Value(
            self.builder, self.builder.select(above, self.like(then).code, self.like(otherwise).code)
        )

    def at_most(self, limit: Any) -> "Value":
        return self.if_above(limit, limit, self)

    def at_least(self, limit: Any) -> "Value":
        return self.like(limit).if_above(self, limit, self)

    def through(self, function: str) -> "Value":
        """One of LLVM's own functions, such as sqrt or fabs."""
        name = f"llvm.{function}.{f'v{LANES}' * (self.code.type == _VECTOR)}f32"
        return Value(self.builder, _call(self.builder, name, self.code.type, self.code))

    def low_bits_as_exponent(self) -> "Value":
        shift = self._constant(_INT, 23)
        bits = self.builder.shl(self.builder.bitcast(self.code, shift.type), shift)
        return Value(self.builder, self.builder.bitcast(bits, self.code.type))


def _widest(kinds: Any) -> Any:
    return max((k for k in kinds if isinstance(k, Vectors)), key=lambda k: k.count, default=types.float32)


def _lowering(function: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        widest = _widest(signature.args)

        def operand(code: Any, kind: Any, row: int) -> Value:
            if isinstance(kind, Vectors):
                return Value(builder, builder.extract_value(code, row % kind.count))
            number = context.cast(builder, code, kind, types.float32)
            return Value(builder, number if widest == types.float32 else _repeated(builder, number))

        def gathered(values: Any) -> Any:
            return values[0].code if widest == types.float32 else _joined(builder, [v.code for v in values])

        rows = [
            function(*(operand(*pair, row) for pair in zip(given, signature.args, strict=True)))
            for row in range(getattr(widest, "count", 1))
        ]
        if isinstance(rows[0], Value):
            return gathered(rows)
        return context.make_tuple(builder, signature.return_type, map(gathered, zip(*rows, strict=True)))

    return generate


def formula(function: Callable[..., Any], results: int = 1) -> Any:
    """A function of `Value`s, made callable in a loop on numbers, vectors or blocks. It works in float32."""

    def typer(*kinds: Any) -> Any:
        return _widest(kinds) if results == 1 else types.UniTuple(_widest(kinds), results)

    _declare(function, typer)
    lower_builtin(function, types.VarArg(types.Any))(_lowering(function))
    return function


def _declare(function: Any, typer: Callable[..., Any]) -> None:
    class Template(AbstractTemplate):
        key = function

        def generic(self, kinds: Any, _: Any) -> Any:
            kinds = [types.unliteral(kind) for kind in kinds]
            return (result := typer(*kinds)) and result(*kinds)

    infer_global(function, types.Function(Template))


for _name in ("add", "sub", "mul", "truediv"):
    for _function in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _declare(_function, lambda *kinds: _widest(kinds) if _widest(kinds) != types.float32 else None)
        for _kinds in ((Vectors, Vectors), (Vectors, types.Number), (types.Number, Vectors)):
            lower_builtin(_function, *_kinds)(_lowering(getattr(operator, _name)))


class _Site:
    """What an instruction below is written with: the builder, and the call's arguments and their types."""

    def __init__(self, context: Any, builder: Any, signature: Any, given: Any) -> None:
        self.context, self.builder, self.kinds, self.given = context, builder, signature.args, given

    def integer(self, position: int) -> Any:
        return self.context.cast(self.builder, self.given[position], self.kinds[position], types.intp)

    def array(self, position: int) -> Any:
        return self.context.make_array(self.kinds[position])(self.context, self.builder, self.given[position])

    def place(self, position: int, row: Any = None) -> tuple[Any, Any]:
        """Of the array here and the indices after it: the address, and how much of the last axis is left.

        `row` takes the place of the first index.
        """
        builder, array = self.builder, self.array(position)
        indices = [self.integer(p) for p in range(position + 1, len(self.given))]
        indices[0] = indices[0] if row is None else row
        shape, strides = (cgutils.unpack_tuple(builder, sizes) for sizes in (array.shape, array.strides))
        assert len(indices) == len(shape)
        layout = self.kinds[position].layout
        address = cgutils.get_item_pointer2(
            self.context, builder, array.data, shape, strides, layout, indices
        )
        return address, builder.sub(shape[-1], indices[-1])

    def offsets(self, count: Any, step: Any) -> list[Any]:
        """Of a block's rows. The first stands in for those from `count` on."""
        builder, rows = self.builder, [_INDEX(row) for row in range(ROWS)]
        return [
            builder.select(builder.icmp_signed("<", r, count), builder.mul(r, step), _INDEX(0)) for r in rows
        ]

    def rows(self, position: int) -> tuple[list[Any], Any]:
        """`place` for a block's rows. If the given row is past the array's end, all are its first."""
        builder, array, first = self.builder, self.array(position), self.integer(position + 1)
        count, stride = (builder.extract_value(sizes, 0) for sizes in (array.shape, array.strides))
        address, left = self.place(
            position, builder.select(builder.icmp_signed("<", first, count), first, _INDEX(0))
        )
        as_bytes, offsets = (
            builder.bitcast(address, ir.IntType(8).as_pointer()),
            self.offsets(builder.sub(count, first), stride),
        )
        return [builder.bitcast(builder.gep(as_bytes, [offset]), address.type) for offset in offsets], left

    def vector_at(self, address: Any, offset: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(address, [offset]), _VECTOR.as_pointer())

    def within(self, left: Any) -> Any:
        """Which lanes are among the first `left`."""
        builder = self.builder
        left = builder.select(builder.icmp_signed("<", left, _INDEX(LANES)), left, _INDEX(LANES))
        numbers = ir.VectorType(_INT, LANES)(list(range(LANES)))
        return builder.icmp_signed("<", numbers, _repeated(builder, builder.trunc(left, _INT)))

    @contextmanager
    def if_whole(self, left: Any) -> Iterator[Any]:
        """Masks are for the last vector alone. They are slow, or else stop the hardware's prefetching."""
        with self.builder.if_else(
            self.builder.icmp_signed(">=", left, _INDEX(LANES)), likely=True
        ) as branches:
            yield branches

    def read(self, addresses: list[Any], left: Any) -> list[Any]:
        builder, name = self.builder, f"llvm.masked.load.v{LANES}f32.p0"
        pointers = [builder.bitcast(address, _VECTOR.as_pointer()) for address in addresses]
        results = [cgutils.alloca_once(builder, _VECTOR) for _ in pointers]
        with self.if_whole(left) as (whole, part):
            with whole:
                for pointer, result in zip(pointers, results, strict=True):
                    builder.store(builder.load(pointer, align=4), result)
            with part:
                mask = self.within(left)
                for pointer, result in zip(pointers, results, strict=True):
                    builder.store(
                        _call(builder, name, _VECTOR, pointer, _INT(4), mask, _VECTOR(None)), result
                    )
        return [builder.load(result) for result in results]

    def write(self, addresses: list[Any], left: Any) -> None:
        """Of the vectors in the first argument. Where addresses repeat, the first one's stays."""
        builder, name = self.builder, f"llvm.masked.store.v{LANES}f32.p0"
        pairs = [
            (builder.extract_value(self.given[0], row), builder.bitcast(address, _VECTOR.as_pointer()))
            for row, address in enumerate(addresses)
        ][::-1]
        with self.if_whole(left) as (whole, part):
            with whole:
                for pair in pairs:
                    builder.store(*pair, align=4)
            with part:
                mask = self.within(left)
                for pair in pairs:
                    _call(builder, name, ir.VoidType(), *pair, _INT(4), mask)


def _instruction(result: Any) -> Callable[[Callable[[_Site], Any]], Any]:
    def register(write: Callable[[_Site], Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            code = write(_Site(context, builder, signature, given))
            if isinstance(result, Vectors):
                return _joined(builder, code)
            return context.get_dummy_value() if code is None else code

        _declare(write, lambda *_: result)
        lower_builtin(write, types.VarArg(types.Any))(generate)
        return write

    return register


@_instruction(VECTOR)
def zeros(site: _Site) -> Any:
    return [_VECTOR(None)]


@_instruction(BLOCK)
def zero_block(site: _Site) -> Any:
    return [_VECTOR(None)] * ROWS


@_instruction(types.float32)
def at(site: _Site) -> Any:
    """at(array, *index): one float, without the cost of allowing negative indices."""
    return site.builder.load(site.place(0)[0])


@_instruction(types.none)
def put(site: _Site) -> None:
    """put(number, array, *index): the reverse of `at`."""
    site.builder.store(
        site.context.cast(site.builder, site.given[0], site.kinds[0], types.float32), site.place(1)[0]
    )


@_instruction(VECTOR)
def load(site: _Site) -> Any:
    """load(array, *index): the next floats along the last axis, with zeros past its end."""
    address, left = site.place(0)
    return site.read([address], left)


@_instruction(VECTOR)
def load_whole(site: _Site) -> Any:
    """As `load`, where the vector is known to fit."""
    return [site.builder.load(site.vector_at(site.place(0)[0], _INDEX(0)), align=4)]


@_instruction(types.none)
def store(site: _Site) -> None:
    """store(vector, array, *index): as many floats as fit the last axis."""
    address, left = site.place(1)
    site.write([address], left)


@_instruction(BLOCK)
def load_block(site: _Site) -> Any:
    """load_block(step, array, *index): whole vectors, `step` floats apart. All must lie in the array."""
    builder, address, step = site.builder, site.place(1)[0], site.integer(0)
    return [builder.load(site.vector_at(address, builder.mul(step, _INDEX(r))), align=4) for r in range(ROWS)]


@_instruction(types.none)
def store_block(site: _Site) -> None:
    """store_block(block, count, step, array, *index): `store` of the first `count` vectors, `step` apart."""
    builder, (address, left), count, step = site.builder, site.place(3), site.integer(1), site.integer(2)
    with builder.if_then(builder.icmp_signed(">", count, _INDEX(0)), likely=True):
        site.write([builder.gep(address, [offset]) for offset in site.offsets(count, step)], left)


@_instruction(BLOCK)
def load_rows(site: _Site) -> Any:
    """load_rows(array, *index): `load` from this row and the next ones."""
    return site.read(*site.rows(0))


@_instruction(BLOCK)
def spread_rows(site: _Site) -> Any:
    """spread_rows(array, *index): as `load_rows`, but each vector repeats one float."""
    return [_repeated(site.builder, site.builder.load(address)) for address in site.rows(0)[0]]


@_instruction(types.none)
def store_rows(site: _Site) -> None:
    """store_rows(block, array, *index): `store` to this row and as many of the next as there are."""
    site.write(*site.rows(1))


@_instruction(types.none)
def prefetch(site: _Site) -> None:
    """prefetch(ahead, array, *index): start to fetch what lies so many floats further on."""
    address = site.builder.gep(site.place(1)[0], [site.integer(0)])
    _call(site.builder, "llvm.prefetch.p0", ir.VoidType(), address, _INT(0), _INT(3), _INT(1))


@_instruction(VECTOR)
def where_bits(site: _Site) -> Any:
    """where_bits(vector, bytes, first): zeros where the bits from `first` on are 0. It reads four bytes."""
    builder, first = site.builder, site.integer(2)
    byte = builder.gep(site.array(1).data, [builder.lshr(first, _INDEX(3))])
    word = builder.bswap(builder.load(builder.bitcast(byte, _INT.as_pointer()), align=1))
    word = builder.shl(word, builder.trunc(builder.and_(first, _INDEX(7)), _INT))
    bits = ir.VectorType(_INT, LANES)([2**31 >> lane for lane in range(LANES)])
    kept = builder.icmp_unsigned("==", builder.and_(_repeated(builder, word), bits), bits)
    return [builder.select(kept, builder.extract_value(site.given[0], 0), _VECTOR(None))]


@_instruction(types.float32)
def total(site: _Site) -> Any:
    """total(vector): the sum of its lanes."""
    name, vector = f"llvm.vector.reduce.fadd.v{LANES}f32", site.builder.extract_value(site.given[0], 0)
    return _call(site.builder, name, _FLOAT, _FLOAT(0), vector, fastmath=["reassoc"])


@_instruction(VECTOR)
def first_lanes(site: _Site) -> Any:
    """first_lanes(vector, count): with zeros in the other lanes."""
    vector = site.builder.extract_value(site.given[0], 0)
    return [site.builder.select(site.within(site.integer(1)), vector, _VECTOR(None))]
