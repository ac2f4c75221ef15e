"""The memory, loops and branches of a kernel that is being compiled.

A field is an array [site, real, lane]. A table is an int32 array [row, column]. Nothing here checks
bounds: `lattice/` builds the tables and fields to fit each other.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from lattice_mpi.backends.cpu.pointers import Pointer
from lattice_mpi.backends.vector import Lanes, Real, Vector

_INT32, _INT64, _DOUBLE = ir.IntType(32), ir.IntType(64), ir.DoubleType()

# An entry in a table of neighbours is `site << ENTRY_SHIFT`, plus GHOST if the site is a halo slot,
# plus the bits in which the neighbour's lanes differ from ours.
ENTRY_SHIFT = 5
GHOST = 16
ABSENT = GHOST | 1  # a leg that is left out; no halo slot has its lanes swapped

LOOKAHEAD = 2  # sites between a prefetch and its use


class Integer:
    """An integer that is known only when the kernel runs."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder = builder
        self.value = value

    def _apply(self, operation: Callable[..., ir.Value], other: "Integer | int") -> "Integer":
        return Integer(self.builder, operation(self.value, _index(other)))

    def __add__(self, other: "Integer | int") -> "Integer":
        return self._apply(self.builder.add, other)

    def __mul__(self, other: "Integer | int") -> "Integer":
        return self._apply(self.builder.mul, other)

    def equals(self, other: "Integer | int") -> ir.Value:
        return self.builder.icmp_signed("==", self.value, _index(other))

    def differs_from(self, other: "Integer | int") -> ir.Value:
        return self.builder.icmp_signed("!=", self.value, _index(other))

    def has(self, bits: int) -> ir.Value:
        masked = self._apply(self.builder.and_, bits)
        return self.builder.icmp_signed("!=", masked.value, _INT64(0))

    @property
    def parity(self) -> "Integer":
        return self._apply(self.builder.and_, 1)

    @property
    def site(self) -> "Integer":
        """The site in an entry of a table of neighbours."""
        return self._apply(self.builder.lshr, ENTRY_SHIFT)


class Argument(Integer):
    """A run-time argument: an integer, or the address of a field, a table or some numbers."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value, lanes: Lanes) -> None:
        super().__init__(builder, value)
        self.lanes = lanes

    def with_lanes(self, lanes: Lanes) -> "Argument":
        """This address, as a field of another vector type than the kernel's."""
        return Argument(self.builder, self.value, lanes)

    def _pointer(self, kind: ir.Type, index: Integer | int) -> Pointer:
        return Pointer.at(self.builder, self.value, kind) + _index(index)

    def at(self, site: Integer | int, reals: int) -> "Argument":
        """The field that starts at one site of this one."""
        address = self._pointer(self.lanes.llvm, site * reals).address
        return Argument(self.builder, address, self.lanes)

    def where(self, condition: ir.Value, otherwise: "Argument") -> "Argument":
        chosen = self.builder.select(condition, self.value, otherwise.value)
        return Argument(self.builder, chosen, self.lanes)

    def load(self, site: Integer | int, reals: int) -> list[Any]:
        """All the reals of one site of a field."""
        first = self._pointer(self.lanes.llvm, site * reals)
        return [Vector(self.builder, (first + real).load()) for real in range(reals)]

    def store(self, site: Integer | int, reals: Sequence[Real], streaming: bool = False) -> None:
        """Write all the reals of one site of a field.

        A streaming store bypasses the caches, and needs `Emitter.finish_streaming` after the loop.
        """
        first = self._pointer(self.lanes.llvm, site * len(reals))
        for offset, real in enumerate(reals):
            store = (first + offset).store(_llvm(real, self.lanes))
            if streaming:
                store.set_metadata("nontemporal", self.builder.module.add_metadata([_INT32(1)]))

    def prefetch(self, site: Integer | int, reals: int, descending: bool = False) -> None:
        """Ask for a site of a field ahead of its use. Any address is harmless.

        A loop that goes backwards must ask in `descending` order, or the CPU sees no stream in it.
        """
        first = self._pointer(self.lanes.llvm, site * reals).to(ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [first.value.type, _INT32, _INT32, _INT32])
        prefetch = cgutils.get_or_insert_function(self.builder.module, kind, "llvm.prefetch.p0")
        lines = range(0, reals * self.lanes.width * (4 if self.lanes.single else 8), 64)
        for offset in reversed(lines) if descending else lines:
            self.builder.call(prefetch, [(first + offset).value, _INT32(0), _INT32(3), _INT32(1)])

    def entry(self, index: Integer) -> Integer:
        """One element of a table."""
        entry = self._pointer(_INT32, index).load()
        return Integer(self.builder, self.builder.zext(entry, _INT64))

    def address(self, index: Integer | int) -> "Argument":
        """One element of an int64 array."""
        return Argument(self.builder, self._pointer(_INT64, index).load(), self.lanes)

    def number(self, index: Integer | int = 0) -> Vector:
        """One element of a float64 array, in every lane."""
        number = self._pointer(_DOUBLE, index).load()
        one_lane = self.builder.insert_element(Lanes(1).llvm(ir.Undefined), number, _INT32(0))
        rounded = Vector(self.builder, one_lane).rounded(self.lanes.single)
        return rounded.select([0] * self.lanes.width)


def _index(index: Integer | int) -> ir.Value:
    return index.value if isinstance(index, Integer) else _INT64(index)


def _llvm(real: Real, lanes: Lanes) -> ir.Value:
    return real.value if isinstance(real, Vector) else lanes.llvm([float(real)] * lanes.width)


class Emitter:
    """One kernel's loop over rows, its branches and its sums."""

    def __init__(self, builder: ir.IRBuilder, lanes: Lanes, begin: ir.Value, end: ir.Value) -> None:
        self.builder = builder
        self.lanes = lanes
        self._bounds = (begin, end)
        self._totals: dict[int, Pointer] = {}

    def rows(self) -> Iterator[Integer]:
        """Loop over the rows given to this call."""
        with cgutils.for_range_slice(self.builder, *self._bounds, _INT64(1)) as (row, _):
            yield Integer(self.builder, row)

    def count_to(self, stop: Integer | int) -> Iterator[Integer]:
        """An inner loop that stays a loop; Python's `range` unrolls."""
        with cgutils.for_range(self.builder, _index(stop)) as loop:
            yield Integer(self.builder, loop.index)

    @contextmanager
    def when(self, condition: ir.Value) -> Iterator[None]:
        with self.builder.if_then(condition):
            yield

    @contextmanager
    def repeat_while(self, condition: Callable[[], ir.Value]) -> Iterator[None]:
        test, body, done = (self.builder.append_basic_block() for _ in range(3))
        self.builder.branch(test)
        self.builder.position_at_end(test)
        self.builder.cbranch(condition(), body, done).set_weights([1, 99])
        self.builder.position_at_end(body)
        yield
        self.builder.branch(test)
        self.builder.position_at_end(done)

    def variable(self, reals: Sequence[Real]) -> "Variable":
        """Reals that a branch or an inner loop changes."""
        return Variable(self.builder, self.lanes, reals)

    def stack(self, reals: int) -> Argument:
        """A field of one site, on the stack."""
        place = Pointer.on_stack(self.builder, self.lanes.llvm, reals)
        return Argument(self.builder, place.address, self.lanes)

    def settle(self, place: Argument) -> None:
        """Make all that was stored at `place` be there by now, and be read from there later.

        Otherwise the compiler keeps it in registers that it does not have, and spills far more.
        """
        kind = ir.FunctionType(ir.VoidType(), [_INT64])
        self.builder.asm(kind, "", "r,~{memory}", [place.value], side_effect=True)

    def call(self, name: str, formula: Callable[..., None], *arguments: Argument) -> None:
        """`formula(*arguments)` as a call to a function, which is written once for each `name`."""
        module = self.builder.module
        if name not in module.globals:
            kind = ir.FunctionType(ir.VoidType(), [_INT64] * len(arguments))
            function = ir.Function(module, kind, name)
            function.linkage = "internal"
            function.attributes.add("noinline")
            inner = ir.IRBuilder(function.append_basic_block())
            formula(*(Argument(inner, value, self.lanes) for value in function.args))
            inner.ret_void()
        self.builder.call(module.globals[name], [argument.value for argument in arguments])

    def choose(
        self, condition: ir.Value, yes: Callable[[], list[Any]], no: Callable[[], list[Any]]
    ) -> list[Any]:
        """`yes() if condition else no()`."""
        with self.builder.if_else(condition) as (then, otherwise):
            with then:
                result = self.variable(yes())
            with otherwise:
                result.set(no())
        return result.get()

    def in_our_lanes(self, reals: list[Any], entry: Integer, *bits: int) -> list[Any]:
        """A neighbour's reals, with the lanes permuted if it lies across a sub-lattice's edge.

        `bits` are the lane bits of the directions in which the neighbour lies.
        """
        for bit in filter(None, bits):
            result = self.variable(reals)
            with self.when(entry.has(bit)):
                result.set([real.flipped(bit) for real in reals])
            reals = result.get()
        return reals

    def finish_streaming(self) -> None:
        """Make streaming stores visible to other threads."""
        self.builder.fence("seq_cst")

    def add_to_sum(self, slot: int, term: Any) -> None:
        """Add to one of the call's sums over rows and lanes, which are kept in double precision."""
        if slot not in self._totals:
            self._totals[slot] = Pointer.on_stack(self.builder, Lanes(self.lanes.width).llvm)
        total = Vector(self.builder, self._totals[slot].load()) + term.rounded(False)
        self._totals[slot].store(total.value)

    def deliver_sums(self, address: ir.Value) -> None:
        """Add the sums to the float64 array at `address`."""
        sums = Pointer.at(self.builder, address, _DOUBLE)
        for slot, total in self._totals.items():
            place = sums + slot
            result, lanes = place.load(), total.load()
            for lane in range(self.lanes.width):
                result = self.builder.fadd(
                    result, self.builder.extract_element(lanes, _INT32(lane))
                )
            place.store(result)


class Variable:
    """A list of reals that can be assigned to; the compiler keeps it in registers."""

    def __init__(self, builder: ir.IRBuilder, lanes: Lanes, reals: Sequence[Real]) -> None:
        self._builder = builder
        self._lanes = lanes
        self._places = [Pointer.on_stack(builder, lanes.llvm) for _ in reals]
        self.set(reals)

    def get(self) -> list[Any]:
        return [Vector(self._builder, place.load()) for place in self._places]

    def set(self, reals: Sequence[Real]) -> None:
        for place, real in zip(self._places, reals, strict=True):
            place.store(_llvm(real, self._lanes))
