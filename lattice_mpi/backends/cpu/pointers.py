"""Pointers in the code that a kernel writes.

LLVM's pointers are opaque: each load and each step names the type that it means. `Pointer` carries
that type along. The LLVM of numba 0.60 and 0.61 has typed pointers instead, and only this module
knows of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from llvmlite import binding, ir
from numba.core import cgutils

from lattice_mpi.backends.emitter import Register

_OPAQUE = binding.llvm_version_info >= (17,)  # the first LLVM without typed pointers
_INT64 = ir.IntType(64)


def _pointer_type(element: ir.Type) -> ir.Type:
    return ir.PointerType() if _OPAQUE else element.as_pointer()


@dataclass(frozen=True)
class Pointer(Register):
    """The place of one `element` in an array of them."""

    builder: ir.IRBuilder
    value: ir.Value
    element: ir.Type

    @staticmethod
    def at(builder: ir.IRBuilder, address: ir.Value, element: ir.Type) -> "Pointer":
        return Pointer(builder, builder.inttoptr(address, _pointer_type(element)), element)

    @staticmethod
    def on_stack(builder: ir.IRBuilder, element: ir.Type, count: int | None = None) -> "Pointer":
        """New room, whose first element is zero when the function starts."""
        return Pointer(builder, cgutils.alloca_once(builder, element, size=count), element)

    @property
    def address(self) -> ir.Value:
        return self.builder.ptrtoint(self.value, _INT64)

    def __add__(self, elements: ir.Value | int) -> "Pointer":
        step = _INT64(elements) if isinstance(elements, int) else elements
        named = {"source_etype": self.element} if _OPAQUE else {}
        return replace(self, value=self.builder.gep(self.value, [step], **named))

    def to(self, element: ir.Type) -> "Pointer":
        """The same place, as one of another type."""
        return Pointer(
            self.builder, self.builder.bitcast(self.value, _pointer_type(element)), element
        )

    def get(self) -> ir.Value:
        return self.builder.load(self.value, **({"typ": self.element} if _OPAQUE else {}))

    def set(self, value: ir.Value) -> ir.Instruction:
        if value.type != self.element:  # LLVM would write it, over the neighbours if need be
            raise TypeError(f"cannot store {value.type} in an array of {self.element}")
        return self.builder.store(value, self.value)


class _Callee(ir.FormattedConstant):
    """A pointer with the type of the function behind it, which llvmlite's `call` asks it for."""

    def __init__(self, pointer: ir.Value, function_type: ir.FunctionType) -> None:
        super().__init__(pointer.type, pointer.get_reference())
        self.function_type = function_type


def call_address(builder: ir.IRBuilder, address: ir.Value, arguments: Sequence[ir.Value]) -> None:
    """Call the C function at `address`, and drop its result."""
    kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    builder.call(_Callee(Pointer.at(builder, address, kind).value, kind), arguments)
