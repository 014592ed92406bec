"""A system's kernel as an object file, from the cache if possible.

Code is cached by its programs, so systems that differ only in their constant parts share it. A
large system's programs take seconds to build, so its code is also cached by the system itself.
"""

import dataclasses
import hashlib
import json
from collections.abc import Iterable
from typing import Any, NamedTuple

from llvmlite import binding

from uq.expr.external import calls_in
from uq.expr.graph import EXTERNAL, Expr, decode, encode, fingerprint, number
from uq.kernel.codegen.cache import cached
from uq.kernel.ir.program import IndexedLoop, MatrixTile, Part, RowLoop, SubroutineCall
from uq.kernel.methods.programs import build_programs, is_large
from uq.kernel.methods.tableau import METHODS
from uq.kernel.runtime.layout import ADVANCE, Dimensions
from uq.kernel.system import System


class KernelObject(NamedTuple):
    """Machine code that is not yet linked, and what its caller must know of it."""

    name: str
    """That of its function. Equal names mean equal code."""
    in_blocks: bool
    dimensions: Dimensions
    constants: dict[Expr, int]
    """The row of each hoisted constant. A negative row is a number common to the lanes."""
    code: bytes


def external_symbol(key: str) -> str:
    """The name by which a kernel calls an external function, whose address differs by process."""
    return f"uq_external_{key}"


def kernel_object(system: System, method: str, drawn: frozenset[Expr] | None) -> KernelObject:
    """The arguments are those of `build_programs`, but for the method, which is given by name."""
    roots: list[Expr] = []
    form = _outline(system, roots)
    # The programs of an external function depend on more than its key.
    if not is_large(system) or calls_in(roots):
        return _build(system, method, drawn)
    varied = None if drawn is None else sorted(fingerprint([node]) for node in drawn)
    key = repr(("system", method, varied, form, fingerprint(roots)))
    return _from_bytes(cached(key, lambda: _to_bytes(_build(system, method, drawn))))


def _build(system: System, method: str, drawn: frozenset[Expr] | None) -> KernelObject:
    source = build_programs(system, METHODS[method], drawn)
    name = f"uq_kernel_{source.rows}_{_fingerprint(source.programs)[:32]}"
    for key in source.functions:
        binding.add_symbol(external_symbol(key), EXTERNAL[key].native.address)

    def compile_() -> bytes:
        from uq.kernel.codegen.compiler import compile_kernel, object_code

        return object_code(compile_kernel(source, name))

    constants = {part: int(place.label) for part, place in source.constants.items()}
    in_blocks, code = source.programs[ADVANCE].in_blocks, cached(name, compile_)
    return KernelObject(name, in_blocks, source.dimensions, constants, code)


def _to_bytes(kernel: KernelObject) -> bytes:
    """One line of JSON, and then the code."""
    constants = (encode(kernel.constants), list(kernel.constants.values()))
    facts = (kernel.name, kernel.in_blocks, kernel.dimensions, *constants)
    return json.dumps(facts).encode() + b"\n" + kernel.code


def _from_bytes(data: bytes) -> KernelObject:
    facts, code = data.split(b"\n", 1)
    name, in_blocks, dimensions, parts, rows = json.loads(facts)
    constants = dict(zip(decode(parts), rows, strict=True))
    return KernelObject(name, in_blocks, Dimensions(*dimensions), constants, code)


def _outline(value: Any, roots: list[Expr]) -> Any:
    """Every field of a system as plain lists. Its expressions are added to `roots` instead."""
    if isinstance(value, Expr):
        roots.append(value)
        return "expression"
    if dataclasses.is_dataclass(value):
        value = [getattr(value, field.name) for field in dataclasses.fields(value)]
    return [_outline(item, roots) for item in value] if isinstance(value, list | tuple) else value


def _fingerprint(parts: Iterable[Part]) -> str:
    """A hash of the programs, which is the same in every process."""
    digest = hashlib.sha256()
    seen: dict[Part, int] = {}
    for part in parts:
        if part in seen:
            digest.update(f"again {seen[part]}".encode())
        elif isinstance(part, SubroutineCall):
            called = seen.get(part.program) or _fingerprint([part.program])
            digest.update(f"call {called} {part.rows}".encode())
            seen.setdefault(part.program, len(seen))
        elif isinstance(part, RowLoop):
            roots = [number(part.count), *part.stores, *part.stores.values()]
            digest.update(fingerprint(roots).encode())
        elif isinstance(part, IndexedLoop):
            digest.update(fingerprint(part.shapes).encode() + part.stream.tobytes())
        elif isinstance(part, MatrixTile):
            digest.update(f"tile {part.results.tolist()}".encode() + part.columns.tobytes())
        else:
            shape = map(number, (len(part.stores), part.one_lane, part.relocatable, part.in_blocks))
            roots = [*shape, *part.stores, *part.stores.values(), *part.masks]
            around = _fingerprint(part.prelude) + _fingerprint(part.postlude)
            digest.update((around + fingerprint(roots)).encode())
        seen.setdefault(part, len(seen))
    return digest.hexdigest()
