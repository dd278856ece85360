"""Operations on bits and vectors that numba lacks. LLVM lowers them for whatever processor runs them.

Kernels cache what they inline from here: clear their `__pycache__` after a change.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

LANES = 128  # walks that are handled side by side


def _popcount(_typing: Any, word: Any) -> Any:
    return word(word), lambda _context, builder, _signature, values: builder.ctpop(values[0])


def _differences(context: Any, builder: Any, signature: Any, values: Any, lanes: int) -> Any:
    """flat[right : right + lanes] − flat[left : left + lanes], for the arguments (array, right, left)."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    vector = ir.VectorType(context.get_data_type(signature.args[0].dtype), lanes)
    places = (builder.bitcast(builder.gep(data, [offset]), vector.as_pointer()) for offset in values[1:3])
    return builder.sub(*(builder.load(place, align=1) for place in places))


def _splat(builder: Any, value: Any, like: Any) -> Any:
    index, blank = ir.IntType(32), ir.Constant(like.type, None)
    zeros = ir.Constant(ir.VectorType(index, like.type.count), None)
    return builder.shuffle_vector(builder.insert_element(blank, value, index(0)), blank, zeros)


def _reduce(builder: Any, name: str, vector: Any) -> Any:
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
        vector, (least, most) = _differences(context, builder, signature, values, LANES), values[3:]
        above_least = builder.sub(vector, _splat(builder, least, vector))  # what is below it wraps around
        return builder.icmp_unsigned("<=", _reduce(builder, "umax", above_least), builder.sub(most, least))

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


def _count_in_later_siblings(_typing: Any, array: Any, _place: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        place, whole = values[1], values[1].type
        numbers = ir.Constant(ir.VectorType(ir.IntType(32), 16), list(range(16)))
        siblings = builder.bitcast(
            builder.gep(data, [builder.and_(place, whole(-16))]), numbers.type.as_pointer()
        )
        own = _splat(builder, builder.trunc(builder.and_(place, whole(15)), ir.IntType(32)), numbers)
        later = builder.zext(builder.icmp_signed(">", numbers, own), numbers.type)
        builder.store(builder.add(builder.load(siblings, align=4), later), siblings, align=4)

    return types.void(array, types.int64), emit


# (int32 array, place): add 1 to the later entries of the 16 among which that flat place is.
count_in_later_siblings: Callable[..., Any] = intrinsic(_count_in_later_siblings)
# The number of set bits.
popcount: Callable[..., Any] = intrinsic(_popcount)
# (array, right, left): the least and the greatest of LANES differences.
extremes: Callable[..., Any] = intrinsic(_extremes)
# (array, right, left, least, most): whether LANES differences are all in that range, which is not empty.
all_within: Callable[..., Any] = intrinsic(_all_within)
# (array, right, left, least, most): a bit for each of 64 differences, set if it is out of that range.
outside: Callable[..., Any] = intrinsic(_outside)
