"""What the processor that Numba compiles for can do."""

import re
from dataclasses import dataclass
from functools import cache

import numba
from llvmlite import binding

_PROBE = """
declare <8 x double> @llvm.fmuladd.v8f64(<8 x double>, <8 x double>, <8 x double>)
define <8 x double> @probe(<8 x double> %a, <8 x double> %b, <8 x double> %c) {
  %d = call <8 x double> @llvm.fmuladd.v8f64(<8 x double> %a, <8 x double> %b, <8 x double> %c)
  ret <8 x double> %d
}
"""


@dataclass(frozen=True)
class Processor:
    width: int
    """How many numbers one register holds."""
    fused: bool
    """Whether it multiplies and adds with one rounding."""


def name_and_features() -> tuple[str, str]:
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    if features is None:
        features = numba.core.codegen.get_host_cpu_features()
    return binding.get_host_cpu_name() if name is None else name, features


@cache
def processor() -> Processor:
    """Found from the instructions that LLVM chooses for eight multiplications and additions."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(*name_and_features())
    assembly = machine.emit_assembly(binding.parse_assembly(_PROBE))
    fused = len(re.findall(r"^\s+\w*(?:madd|mla)", assembly, re.MULTILINE))
    plain = len(re.findall(r"^\s+\w*mul", assembly, re.MULTILINE))
    return Processor(width=max(1, 8 // (fused or plain or 4)), fused=bool(fused))
