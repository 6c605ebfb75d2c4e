"""Eight doubles as one value. LLVM maps it to whatever vector registers the machine has.

Loops over a handful of modes are too short for the loop vectoriser to pay. The order of every
sum is fixed here, so the bits do not depend on the machine. Arrays must be contiguous doubles;
offsets count elements from the array's start, and are not checked.
"""

import operator
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


class VectorLanes(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="DistrareLanes")


_LANES = VectorLanes()
register_model(VectorLanes)(type("LanesModel", (models.PrimitiveModel,), {
    "__init__": lambda self, manager, kind: models.PrimitiveModel.__init__(self, manager, kind, _VECTOR)
}))  # fmt: skip


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, WIDTH), order))


def _load(typing: Any, array: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _LANES(array, types.int64), emit


def _store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=8)

    return types.void(array, types.int64, _LANES), emit


def _splat(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), args[0], _INDEX(0))
        return _shuffle(builder, first, [0] * WIDTH)

    return _LANES(types.float64), emit


def _reduction(instruction: str) -> Any:
    def reduce(typing: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            vector = args[0]
            for distance in (4, 2, 1):
                other = _shuffle(builder, vector, [lane ^ distance for lane in range(WIDTH)])
                vector = getattr(builder, instruction)(vector, other)
            return builder.extract_element(vector, _INDEX(0))

        return types.float64(_LANES), emit

    return intrinsic(reduce)


def _define(operation: Any, instruction: str) -> None:
    def apply(typing: Any, left: Any, right: Any) -> Any:
        return _LANES(_LANES, _LANES), lambda _, builder, __, args: getattr(builder, instruction)(*args)

    compiled = intrinsic(apply)

    def choose(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 (Numba compares signatures)
        return (lambda left, right: compiled(left, right)) if left == right == _LANES else None

    overload(operation, inline="always")(choose)


load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
splat: Any = intrinsic(_splat)
add_up = _reduction("fadd")
multiply_up = _reduction("fmul")
_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.truediv, "fdiv")
_define(operator.mul, "fmul")
