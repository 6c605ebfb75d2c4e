"""Named tuples of arrays, handed to helpers by their address.

Numba would flatten such a tuple into hundreds of arguments at every call, and build it again in the callee.
Once the helpers are inlined, LLVM finds the fields as it would have, so only the compiler sees a difference.
"""

import functools
import hashlib
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_cast, lower_getattr_generic, models, register_model

_WORD = ir.IntType(64)


class Borrowed(types.Type):  # type: ignore[misc]
    """A tuple's fields, laid end to end in whole words on the stack of a caller. They are read by name."""

    def __init__(self, whole: Any) -> None:
        self.whole, self.instance_class = whole, whole.instance_class
        self.fields = dict(zip(whole.fields, map(borrowed, whole), strict=True))
        # Numba hashes and mangles a name at every turn, so this one is short.
        digest = hashlib.sha256(f"{self.instance_class} {self.fields}".encode()).hexdigest()[:16]
        super().__init__(f"{self.instance_class.__name__}_{digest}")

    def can_convert_from(self, typing: Any, other: Any) -> Any:
        return Conversion.safe if other == self.whole else None


@functools.cache
def borrowed(kind: Any) -> Any:
    """The type as which a helper takes a value of that type."""
    if not isinstance(kind, types.BaseNamedTuple):
        return kind
    large = any(isinstance(borrowed(field), types.Array | Borrowed) for field in kind)
    return Borrowed(kind) if large else kind


@register_model(Borrowed)
class _Address(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Borrowed) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = Borrowed

    def generic_resolve(self, kind: Borrowed, name: str) -> Any:
        return kind.fields.get(name)


_sizes: dict[Any, int] = {}
"""In words, by type."""


def _words(context: Any, kind: Any) -> int:
    if kind not in _sizes:
        if isinstance(kind, Borrowed):
            _sizes[kind] = sum(_words(context, field) for field in kind.fields.values())
        else:
            _sizes[kind] = (context.get_abi_sizeof(context.get_value_type(kind)) + 7) // 8
    return _sizes[kind]


def _address(context: Any, builder: Any, kind: Borrowed, start: Any, name: str) -> Any:
    before = list(kind.fields.values())[: kind.whole.fields.index(name)]
    address = builder.gep(start, [_WORD(sum(_words(context, field) for field in before))], inbounds=True)
    field = kind.fields[name]
    if isinstance(field, Borrowed):
        return address
    return builder.bitcast(address, context.get_value_type(field).as_pointer())


@lower_getattr_generic(Borrowed)  # type: ignore[untyped-decorator]
def _read(context: Any, builder: Any, kind: Borrowed, start: Any, name: str) -> Any:
    address = _address(context, builder, kind, start, name)
    if isinstance(kind.fields[name], Borrowed):
        return address
    return builder.load(address, align=8)


def _write(context: Any, builder: Any, kind: Borrowed, start: Any, whole: Any) -> None:
    for index, (name, field) in enumerate(kind.fields.items()):
        address, value = _address(context, builder, kind, start, name), builder.extract_value(whole, index)
        if isinstance(field, Borrowed):
            _write(context, builder, field, address, value)
        else:
            builder.store(value, address, align=8)


@lower_cast(types.BaseNamedTuple, Borrowed)  # type: ignore[untyped-decorator]
def _lend(context: Any, builder: Any, _: Any, kind: Borrowed, whole: Any) -> Any:
    with builder.goto_entry_block():
        start = builder.alloca(_WORD, size=_words(context, kind))
    _write(context, builder, kind, start, whole)
    return start
