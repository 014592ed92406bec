"""Write programs as LLVM functions of explicit vectors, for Numba to compile.

Explicit vectors cannot fall back to a scalar loop, give every lane the same arithmetic, and skip
Numba's type inference, which is slow on long straight-line code. LLVM maps them to whatever SIMD
the processor has. No source text is generated, so no name from a file can reach the compiler.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from llvmlite import ir

from uq.expr.external import calls_in
from uq.expr.graph import Expr, ordered
from uq.kernel.codegen.addressing import (
    Address,
    AddressedShape,
    TileForm,
    addressed,
    addressed_tile,
)
from uq.kernel.codegen.external import BoundFunction, with_calls_first
from uq.kernel.codegen.instructions import LIBRARY, constant_array, evaluate
from uq.kernel.codegen.processor import processor
from uq.kernel.codegen.reroll import reroll
from uq.kernel.codegen.vectors import DOUBLE, INT32, INT64, Vectors
from uq.kernel.ir.program import (
    CHOSEN,
    IndexedLoop,
    MatrixTile,
    Part,
    Program,
    RowLoop,
    SubroutineCall,
)
from uq.kernel.runtime import layout
from uq.kernel.runtime.layout import ALIGNMENT

# Beyond this many operations a program runs no slower as loops, and compiles much faster.
MOST_UNROLLED = 3500
# The parts of a prelude are many and alike, so they share their loops.
_MOST_UNROLLED_IN_PRELUDE = 200
# A loop cannot hold a call of an external function. Only a Jacobian has more calls than this.
_MOST_CALLS = 36
_INSTRUCTIONS = dict.fromkeys([*LIBRARY, "entry"], 25) | {"piece": 100}


def instruction_count(program: Program) -> int:
    """About how many instructions a program takes, when it is written out."""
    nodes = ordered(program.roots)
    return len(program.stores) + sum(_INSTRUCTIONS.get(node.op, 1) for node in nodes if node.args)


def emit(
    builder: Any, programs: Sequence[Program], rows: int, lanes: int, args: Sequence[Any]
) -> Any:
    """Write a kernel's body: a switch that calls one of the programs, and gives its masks.

    `args` are the kernel's arguments: the work array, the program's number and its argument. The
    programs use `rows` rows. COUNT_ROWS gives that number plus the temporary rows of their loops.
    """
    work, number, argument = args
    module = _Module(builder.module, builder.function.name, rows, lanes)
    done, other = builder.append_basic_block(), builder.append_basic_block()
    choice = builder.switch(number, other)
    builder.position_at_end(done)
    result = builder.phi(INT64)
    for index, program in enumerate(programs):
        block = builder.append_basic_block()
        choice.add_case(INT64(index), block)
        builder.position_at_end(block)
        function = module.function(program, MOST_UNROLLED)
        result.add_incoming(builder.call(function, [work, argument]), block)
        builder.branch(done)
    module.rows_in_a_block.initializer = INT64(module.rows)
    builder.position_at_end(other)
    result.add_incoming(INT64(module.rows), other)
    builder.branch(done)
    builder.position_at_end(done)
    return result


class _VolatileStore(ir.StoreInstr):  # type: ignore[misc]
    """A store that LLVM must leave whole. llvmlite has no option for that.

    LLVM would turn a select between a new and a stored value into a masked store. Without AVX-512,
    those take a fifth of a small model's step.
    """

    def descr(self, buf: list[str]) -> None:
        super().descr(buf)
        buf[-1] = buf[-1].replace("store ", "store volatile ", 1)


class _Module:
    """The LLVM functions of one kernel. Each part and each shape is written only once."""

    def __init__(self, module: Any, name: str, rows: int, lanes: int) -> None:
        self.module, self.name, self.lanes = module, name, lanes
        self.first_free = self.rows = rows
        self.functions: dict[Program | IndexedLoop | RowLoop, Any] = {}
        self.shapes: dict[AddressedShape, Any] = {}
        self.tiles: dict[TileForm, Any] = {}
        # This constant is known only when all the loops have been given their temporary rows.
        self.rows_in_a_block = ir.GlobalVariable(module, INT64, f"{name}_rows")
        self.rows_in_a_block.linkage, self.rows_in_a_block.global_constant = "internal", True

    def new_function(self, result: Any, *more: Any) -> "_Body":
        kind = ir.FunctionType(result, [DOUBLE.as_pointer(), INT64, *more])
        function = ir.Function(self.module, kind, self.module.get_unique_name(self.name))
        function.linkage = "internal"
        # Inlined, all the programs would be one function, which is slower to compile.
        function.attributes.add("noinline")
        # Otherwise vectors that are spilled to the stack would straddle cache lines.
        function.attributes.alignstack = ALIGNMENT
        return _Body(function, self.lanes)

    def function(self, part: Program | IndexedLoop | RowLoop, limit: int) -> Any:
        """The function for a part. A program of more than `limit` instructions is rerolled."""
        if part not in self.functions:
            body = self.new_function(INT64)
            if isinstance(part, IndexedLoop):
                self.indexed_loop(body, part)
            elif isinstance(part, RowLoop):
                body.row_loop(part)
            else:
                write = self.in_blocks if part.in_blocks else self.program
                body.builder.ret(write(body, part, limit))
            self.functions[part] = body.builder.function
        return self.functions[part]

    def in_blocks(self, body: "_Body", program: Program, limit: int) -> Any:
        """Loop each part over the blocks, as far as the last one with a lane in the argument."""
        builder, first, masks = body.builder, body.work, INT64(0)
        for phase in (*program.prelude, replace(program, prelude=())):
            assert isinstance(phase, Program)
            entry, again, done = builder.block, *(builder.append_basic_block() for _ in range(2))
            builder.branch(again)
            builder.position_at_end(again)
            first_lane, so_far = builder.phi(INT64), builder.phi(INT64)
            start = builder.mul(first_lane, builder.load(self.rows_in_a_block))
            body.work, body.values = builder.gep(first, [start]), {}
            joined = builder.or_(so_far, builder.shl(self.program(body, phase, limit), first_lane))
            following = builder.add(first_lane, INT64(self.lanes))
            for phi, initial, new in ((first_lane, INT64(0), following), (so_far, masks, joined)):
                phi.add_incoming(initial, entry)
                phi.add_incoming(new, builder.block)
            lanes_left = builder.lshr(body.argument, following)
            builder.cbranch(builder.icmp_unsigned("!=", lanes_left, INT64(0)), again, done)
            builder.position_at_end(done)
            masks = joined
        return masks

    def program(self, body: "_Body", program: Program, limit: int) -> Any:
        """Write a program for one block, and give its masks."""
        calls = calls_in(program.roots)
        if len(calls) > _MOST_CALLS and not (program.one_lane or program.relocatable):
            program, self.first_free = with_calls_first(program, self.first_free)
            self.rows, calls = max(self.rows, self.first_free), []
        if instruction_count(program) > limit and not calls:
            loop, masks, rows = reroll(program, self.first_free)
            program = replace(program, stores={}, masks=masks, prelude=(*program.prelude, loop))
            self.rows = max(self.rows, rows)
        for part in program.prelude:
            self.call(body, part)
        masks = body.straight_line(program)
        for part in program.postlude:
            self.call(body, part)
        return masks

    def call(self, body: "_Body", part: Part) -> None:
        if isinstance(part, SubroutineCall):
            function = self.function(part.program, MOST_UNROLLED)
            arguments = [INT64(part.rows * self.lanes)]
        elif isinstance(part, MatrixTile):
            form, table = addressed_tile(part, self.lanes)
            function = self.tile_function(form)
            arguments = [INT64(len(table)), constant_array(body.builder, table, INT32)]
        else:
            function, arguments = self.function(part, _MOST_UNROLLED_IN_PRELUDE), [body.argument]
        body.builder.call(function, [body.work, *arguments])

    def tile_function(self, form: TileForm) -> Any:
        if form not in self.tiles:
            body = self.new_function(ir.VoidType(), INT32.as_pointer())
            body.tile_loop(form)
            self.tiles[form] = body.builder.function
        return self.tiles[form]

    def indexed_loop(self, body: "_Body", loop: IndexedLoop) -> None:
        """Walk along the stream, and call the function of each run's shape."""
        builder = body.builder
        shapes, stream = addressed(loop, self.lanes)
        first = constant_array(builder, stream, INT32)
        end = builder.gep(first, [INT64(len(stream))])
        entry, head, run, done = builder.block, *(builder.append_basic_block() for _ in range(3))
        builder.branch(head)
        builder.position_at_end(head)
        cursor = builder.phi(first.type)
        cursor.add_incoming(first, entry)
        builder.cbranch(builder.icmp_unsigned("<", cursor, end), run, done)
        builder.position_at_end(run)
        choice = builder.switch(builder.load(cursor), done)
        for index, shape in enumerate(shapes):
            block = builder.append_basic_block()
            choice.add_case(INT32(index), block)
            builder.position_at_end(block)
            after = builder.call(self.shape_function(shape), [body.work, body.argument, cursor])
            cursor.add_incoming(after, block)
            builder.branch(head)
        builder.position_at_end(done)
        builder.ret(INT64(0))

    def shape_function(self, shape: AddressedShape) -> Any:
        """A function that does one run of a stream, and gives the start of the next."""
        if shape not in self.shapes:
            body = self.new_function(INT32.as_pointer(), INT32.as_pointer())
            body.shape_loop(shape)
            self.shapes[shape] = body.builder.function
        return self.shapes[shape]


class _Body:
    """Writes the body of one function. Its offsets count numbers from the work array's start."""

    def __init__(self, function: Any, lanes: int) -> None:
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.work, self.argument = function.args[:2]
        self.v, self.lanes, self.packed = Vectors(self.builder, lanes), lanes, ir.IntType(lanes)
        self.values: dict[Expr, Any] = {}

    def address(self, offset: Any, start: Any = None) -> Any:
        place = self.builder.gep(start or self.work, [offset])
        return self.builder.bitcast(place, self.v.reals.as_pointer())

    def load(self, offset: Any, kind: str = "slot", start: Any = None) -> Any:
        """`kind` is one of SLOTS, or "either" for a row or a common number, by the sign."""
        builder = self.builder
        if kind == "either":
            is_common = builder.icmp_signed("<", offset, INT64(0))
            whole_row = self.load(builder.select(is_common, INT64(0), offset))
            return builder.select(is_common, self.load(offset, "common_slot"), whole_row)
        if kind == "slot":
            return builder.load(self.address(offset, start), align=min(ALIGNMENT, 8 * self.lanes))
        offset = builder.add(offset, self.argument) if kind == "lane_slot" else offset
        return self.v.broadcast(builder.load(builder.gep(start or self.work, [offset])))

    def store(self, value: Any, offset: Any) -> None:
        store = self.builder.store(
            value, self.address(offset), align=min(ALIGNMENT, 8 * self.lanes)
        )
        if isinstance(value, ir.SelectInstr) and processor().width < 8:
            store.__class__ = _VolatileStore

    def evaluate(self, roots: Sequence[Expr], read: Callable[[Expr], Any]) -> list[Any]:
        def leaf(node: Expr) -> Any:
            if node is not CHOSEN:
                return read(node)
            return self.builder.bitcast(self.builder.trunc(self.argument, self.packed), self.v.mask)

        return evaluate(self.v, roots, leaf, self.values)

    def straight_line(self, program: Program) -> Any:
        """Write the program's stores, and give its masks as one integer."""
        builder = self.builder

        def read(node: Expr) -> Any:
            if node.op == "bound":
                return self.bound_function(node, program.one_lane, CHOSEN in read_here)
            index = int(node.label)
            if node.op == "common":
                return self.load(INT64(index), "common_slot")
            broadcast = program.one_lane and index != layout.SEARCH_POINTS
            return self.load(INT64(index * self.lanes), "lane_slot" if broadcast else "slot")

        # Each row is written as soon as its value is known, to free a register. So whatever needs
        # the old value reads it first. A bound function reads the time.
        nodes = ordered(program.roots)
        read_here = set(nodes)
        self.evaluate([node for node in nodes if node.op == "bound"], read)
        for place, node in program.stores.items():
            (value,), offset = self.evaluate([node], read), INT64(int(place.label) * self.lanes)
            if program.relocatable:
                offset = builder.add(offset, self.argument)
            elif place in read_here:
                self.evaluate([place], read)
            self.store(value, offset)
        masks = self.evaluate(program.masks, read)
        result = INT64(0)
        for i, mask in enumerate(masks):
            bits = builder.zext(builder.bitcast(mask, self.packed), INT64)
            result = builder.or_(result, builder.shl(bits, INT64(i * layout.MASK_BITS)))
        return result

    def bound_function(self, node: Expr, one_lane: bool, is_masked: bool) -> BoundFunction:
        """A user's function is slow, and may not expect what an idle lane holds, so it skips it."""
        key, first = node.label.split()
        offset, time = INT64(int(first) * self.lanes), INT64(layout.NOW * self.lanes)
        now = self.load(time, "lane_slot" if one_lane else "slot")
        wanted = self.v.compare(now, "==", now)
        if one_lane:
            offset = self.builder.add(offset, self.argument)
        elif is_masked:
            wanted = self.builder.and_(wanted, self.evaluate([CHOSEN], self.values.get)[0])
        parameters = self.builder.gep(self.work, [offset])
        return BoundFunction(self.v, key, parameters, 0 if one_lane else 1, wanted)

    def row_loop(self, part: RowLoop) -> None:
        builder, roots = self.builder, list(part.stores.values())
        fixed = [node for node in ordered(roots) if node.op == "row"]
        rows = {node: self.load(INT64(int(node.label) * self.lanes)) for node in fixed}
        entry, again, done = builder.block, *(builder.append_basic_block() for _ in range(2))
        builder.branch(again)
        builder.position_at_end(again)
        shift = builder.phi(INT64)

        def offset(node: Expr) -> Any:
            return builder.add(shift, INT64(int(node.label) * self.lanes))

        values = self.evaluate(roots, lambda node: rows.get(node) or self.load(offset(node)))
        for place, value in zip(part.stores, values, strict=True):
            self.store(value, offset(place))
        following = builder.add(shift, INT64(self.lanes))
        shift.add_incoming(INT64(0), entry)
        shift.add_incoming(following, again)
        more = builder.icmp_unsigned("<", following, INT64(part.count * self.lanes))
        builder.cbranch(more, again, done)
        builder.position_at_end(done)
        builder.ret(INT64(0))

    def tile_loop(self, form: TileForm) -> None:
        """Work out the sums of a tile. The arguments are its table's length and address."""
        builder, table, count = self.builder, self.builder.function.args[2], form.sums
        first, end = builder.gep(table, [INT64(2 * count)]), builder.gep(table, [self.argument])
        starts = [builder.gep(self.work, [self.offset_at(table, count + i)]) for i in range(count)]
        entry, again, done = builder.block, *(builder.append_basic_block() for _ in range(2))
        builder.branch(again)
        builder.position_at_end(again)
        cursor, before = builder.phi(first.type), [builder.phi(self.v.reals) for _ in range(count)]
        element, sums = self.load(self.offset_at(cursor, 0)), []
        for i, so_far in enumerate(before):
            offset = self.offset_at(cursor, 1 if form.is_regular else 1 + i)
            factor = self.load(offset, form.kind, starts[i] if form.is_regular else None)
            sums.append(self.v.intrinsic("fmuladd", factor, element, so_far))
            so_far.add_incoming(self.v.real(0), entry)
            so_far.add_incoming(sums[-1], again)
        following = builder.gep(cursor, [INT64(2 if form.is_regular else 1 + count)])
        cursor.add_incoming(first, entry)
        cursor.add_incoming(following, again)
        builder.cbranch(builder.icmp_unsigned("<", following, end), again, done)
        builder.position_at_end(done)
        for i, value in enumerate(sums):
            self.store(value, self.offset_at(table, i))
        builder.ret_void()

    def offset_at(self, table: Any, index: int) -> Any:
        return self.builder.sext(self.builder.load(self.builder.gep(table, [INT64(index)])), INT64)

    def shape_loop(self, part: AddressedShape) -> None:
        """Apply a shape to each set of rows in the run that the third argument points to."""
        builder, run = self.builder, self.builder.function.args[2]
        shape, width = part.shape, part.width
        first = builder.gep(run, [INT64(2)])
        count = builder.zext(builder.load(builder.gep(run, [INT64(1)])), INT64)
        end = builder.gep(first, [builder.mul(count, INT64(width))])
        entry, again, done = builder.block, *(builder.append_basic_block() for _ in range(2))
        builder.branch(again)
        builder.position_at_end(again)
        cursor = builder.phi(first.type)

        def offset(address: Address) -> Any:
            index = INT64(0) if address.column is None else self.offset_at(cursor, address.column)
            return builder.add(index, INT64(address.shift))

        def read(node: Expr) -> Any:
            return self.load(offset(part.addresses[1 + int(node.label)]), node.op)

        place = offset(part.addresses[0])
        if shape.op == "relocated":
            self.store(self.evaluate(shape.args, read)[0], builder.add(place, self.argument))
        else:
            self.store(self.evaluate([shape], read)[0], place)
        following = builder.gep(cursor, [INT64(width)])
        cursor.add_incoming(first, entry)
        cursor.add_incoming(following, again)
        builder.cbranch(builder.icmp_unsigned("<", following, end), again, done)
        builder.position_at_end(done)
        builder.ret(end)
