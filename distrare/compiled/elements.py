"""Reading and writing one element of an array, in fewer instructions for LLVM to clear away."""

from types import SimpleNamespace
from typing import Any

from numba.core import cgutils, lowering, types
from numba.np import arrayobj

_PARTS = ("data", "shape", "strides")


class Lower(lowering.Lower):  # type: ignore[misc]
    """Numba would copy the array's description to the stack for every access."""

    def _element(self, array: Any, index: Any) -> Any:
        """Its address, or None if the index does not name a single element of an array."""
        kind, index_kind = self.typeof(array.name), self.typeof(index.name)
        several = isinstance(index_kind, types.BaseTuple)
        kinds = list(index_kind) if several else [index_kind]
        if type(kind) is not types.Array or kind.ndim != len(kinds):
            return None
        if not all(isinstance(one, types.Integer) for one in kinds):
            return None
        context, builder = self.context, self.builder
        model, whole = context.data_model_manager[kind], self.loadvar(array.name)
        parts = SimpleNamespace(**{name: model.get(builder, whole, name) for name in _PARTS})
        place, checked = self.loadvar(index.name), context.enable_boundscheck
        places = cgutils.unpack_tuple(builder, place, len(kinds)) if several else [place]
        return arrayobj.basic_indexing(context, builder, kind, parts, kinds, places, checked)[0]

    def lower_getitem(self, wanted: Any, expression: Any, array: Any, index: Any, signature: Any) -> Any:
        if (address := self._element(array, index)) is None:
            return super().lower_getitem(wanted, expression, array, index, signature)
        kind = self.typeof(array.name)
        value = arrayobj.load_item(self.context, self.builder, kind, address)
        return self.context.cast(self.builder, value, kind.dtype, wanted)

    def lower_setitem(self, array: Any, index: Any, source: Any, signature: Any) -> Any:
        if (address := self._element(array, index)) is None:
            return super().lower_setitem(array, index, source, signature)
        kind, given = self.typeof(array.name), signature.args[2]
        value = self.context.cast(self.builder, self.loadvar(source.name), self.typeof(source.name), given)
        value = self.context.cast(self.builder, value, given, kind.dtype)
        return arrayobj.store_item(self.context, self.builder, kind, value, address)
