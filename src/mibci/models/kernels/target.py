"""The processor that loops are compiled for."""

import os
from contextlib import suppress
from functools import cache
from typing import Any

MOST_LANES = 16  # rows of scratch space are this wide, whatever the processor
ROWS = 8  # vectors in a block


@cache
def processor() -> tuple[str, str]:
    """LLVM's name for it, and its features. As in Numba, NUMBA_CPU_NAME names another."""
    from llvmlite import binding as llvm

    if name := os.environ.get("NUMBA_CPU_NAME"):
        return name, os.environ.get("NUMBA_CPU_FEATURES", "")
    with suppress(RuntimeError):  # not every system lists them
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    return llvm.get_host_cpu_name(), ""


@cache
def lanes() -> int:
    """The floats in a vector. On Arm, eight fill two registers."""
    return MOST_LANES if "+avx512f" in processor()[1].split(",") else 8


def machine() -> Any:
    from llvmlite import binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(name, features, opt=3, codemodel="jitdefault", jit=True)
