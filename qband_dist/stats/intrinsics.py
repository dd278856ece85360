"""Operations on bits and vectors that numba lacks. LLVM lowers them for whatever processor runs them.

Each private function below that takes `_typing` gets its arguments' numba types, and returns the operation's
signature and a function that emits its LLVM code. Kernels call the public names at the end.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

LANES = 128  # walks that are handled side by side


def _popcount(_typing: Any, word: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.ctpop(values[0])

    return word(word), emit


def _either(_typing: Any, _condition: Any, _first: Any, _second: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        chosen = builder.select(*values)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return types.int64(types.boolean, types.int64, types.int64), emit


def _running_popcounts(_typing: Any, _word: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        word, constant = values[0], values[0].type
        for width, mask in ((1, 0x5555555555555555), (2, 0x3333333333333333), (4, 0x0F0F0F0F0F0F0F0F)):
            halves = (word, builder.lshr(word, constant(width)))
            word = builder.add(*(builder.and_(half, constant(mask)) for half in halves))
        return builder.mul(word, constant(0x0101010101010101))

    return types.uint64(types.uint64), emit


def _window(_typing: Any, array: Any, _place: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        place, word = values[1], values[1].type
        first = builder.gep(data, [builder.lshr(place, word(6))])
        shift_in = get_or_insert_function(builder.module, ir.FunctionType(word, [word] * 3), "llvm.fshr.i64")
        return builder.call(
            shift_in, [builder.load(builder.gep(first, [word(1)])), builder.load(first), place]
        )

    return types.uint64(array, types.int64), emit


def _differences(context: Any, builder: Any, signature: Any, values: Any, lanes: int) -> Any:
    """flat[right : right + lanes] − flat[left : left + lanes], for the arguments (array, right, left)."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    vector = ir.VectorType(context.get_data_type(signature.args[0].dtype), lanes)

    def load(offset: Any) -> Any:
        return builder.load(builder.bitcast(builder.gep(data, [offset]), vector.as_pointer()), align=1)

    right, left = values[1:3]
    return builder.sub(load(right), load(left))


def _splat(builder: Any, value: Any, like: Any) -> Any:
    """A vector of the type of `like`, with `value` in every lane."""
    index, blank = ir.IntType(32), ir.Constant(like.type, None)
    zeros = ir.Constant(ir.VectorType(index, like.type.count), None)
    return builder.shuffle_vector(builder.insert_element(blank, value, index(0)), blank, zeros)


def _reduce(builder: Any, name: str, vector: Any) -> Any:
    """The lanes of `vector` folded into one value by LLVM's reduction `name`, such as "umax"."""
    element = vector.type.element
    full_name = f"llvm.vector.reduce.{name}.v{vector.type.count}i{element.width}"
    function = get_or_insert_function(builder.module, ir.FunctionType(element, [vector.type]), full_name)
    return builder.call(function, [vector])


def _extremes(_typing: Any, array: Any, _right: Any, _left: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _differences(context, builder, signature, values, LANES)
        found = [builder.zext(_reduce(builder, name, vector), ir.IntType(64)) for name in ("umin", "umax")]
        return context.make_tuple(builder, signature.return_type, found)

    return types.UniTuple(types.int64, 2)(array, types.int64, types.int64), emit


def _all_within(_typing: Any, array: Any, _right: Any, _left: Any, _least: Any, _most: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _differences(context, builder, signature, values, LANES)
        least, most = values[3:]
        above_least = builder.sub(vector, _splat(builder, least, vector))  # what is below it wraps around
        within = builder.icmp_unsigned("<=", above_least, _splat(builder, builder.sub(most, least), vector))
        return _reduce(builder, "and", within)

    return types.boolean(array, types.int64, types.int64, array.dtype, array.dtype), emit


def _outside(_typing: Any, array: Any, _right: Any, _left: Any, _least: Any, _most: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _differences(context, builder, signature, values, 64)
        least, most = (_splat(builder, value, vector) for value in values[3:])
        flags = builder.or_(
            builder.icmp_unsigned("<", vector, least), builder.icmp_unsigned(">", vector, most)
        )
        return builder.bitcast(flags, ir.IntType(64))

    return types.uint64(array, types.int64, types.int64, array.dtype, array.dtype), emit


def _at_most(_typing: Any, array: Any, _place: Any, _stop: Any, _most: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        place, stop, most = values[1:]
        numbers = ir.Constant(ir.VectorType(ir.IntType(32), 8), list(range(8)))
        entries = builder.load(
            builder.bitcast(builder.gep(data, [place]), numbers.type.as_pointer()), align=4
        )
        wanted, ceilings = (
            _splat(builder, builder.trunc(value, ir.IntType(32)), numbers)
            for value in (builder.sub(stop, place), most)
        )
        flags = builder.and_(
            builder.icmp_signed("<=", entries, ceilings), builder.icmp_signed("<", numbers, wanted)
        )
        return builder.zext(builder.bitcast(flags, ir.IntType(8)), ir.IntType(64))

    return types.uint64(array, types.int64, types.int64, types.int64), emit


def _count_in_later_siblings(_typing: Any, array: Any, _place: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        place, constant = values[1], values[1].type
        numbers = ir.Constant(ir.VectorType(ir.IntType(32), 16), list(range(16)))
        siblings = builder.bitcast(
            builder.gep(data, [builder.and_(place, constant(-16))]), numbers.type.as_pointer()
        )
        own = _splat(builder, builder.trunc(builder.and_(place, constant(15)), ir.IntType(32)), numbers)
        later = builder.zext(builder.icmp_signed(">", numbers, own), numbers.type)
        builder.store(builder.add(builder.load(siblings, align=4), later), siblings, align=4)

    return types.void(array, types.int64), emit


# (int32 array, place): add 1 to the later entries of the 16 among which that flat place is.
count_in_later_siblings: Callable[..., Any] = intrinsic(_count_in_later_siblings)
# (int32 array, place, stop, most): a bit for each of the 8 entries from that place on, set if it is before `stop`
# and at most `most`. The array must have all 8.
at_most: Callable[..., Any] = intrinsic(_at_most)
# (condition, first, second): the first integer if it holds, else the second, and without a branch to mispredict.
either: Callable[..., Any] = intrinsic(_either)
# The number of set bits.
popcount: Callable[..., Any] = intrinsic(_popcount)
# (word): in each byte, the number of set bits in that byte and the lower ones.
running_popcounts: Callable[..., Any] = intrinsic(_running_popcounts)
# (uint64 array, place): the 64 bits from that bit on. The array must have a word after the place's own.
window: Callable[..., Any] = intrinsic(_window)
# (array, right, left): the least and the greatest of LANES differences.
extremes: Callable[..., Any] = intrinsic(_extremes)
# (array, right, left, least, most): whether LANES differences are all in that range, which is not empty.
all_within: Callable[..., Any] = intrinsic(_all_within)
# (array, right, left, least, most): a bit for each of 64 differences, set if it is out of that range.
outside: Callable[..., Any] = intrinsic(_outside)
