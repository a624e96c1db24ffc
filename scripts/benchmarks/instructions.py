"""The arithmetic inside the fused kernels, which PyTorch cannot see, and the most that a core can do."""

import ctypes
import re
from functools import cache

from llvmlite import binding as llvm

from benchmarks.timing import seconds
from mibci.models.kernels.loading import machine_code
from mibci.models.kernels.target import lanes, machine

DONE = ctypes.c_int64()  # by all code from `counting_code`

_ARITHMETIC = re.compile(r"= f(?:add|sub|mul|div) |@llvm\.(?:fma|fmuladd|vector\.reduce\.fadd)\.")


@cache
def counting_code(module: str) -> bytes:
    """`machine_code`, in which each basic block adds its floating-point operations to DONE."""
    from mibci.models.kernels.loops.compiler import kernels_of, optimised

    lines, count, target = [], 0, machine()
    for line in str(optimised(kernels_of(module), target)).splitlines():
        if line.startswith("  ") and _ARITHMETIC.search(line):
            width = re.search(r"<(\d+) x (?:float|double)>", line)
            count += int(width[1] if width else 1) * (1 + ("@llvm.fm" in line))
        elif count and line.startswith(("  br ", "  ret ", "  switch ")):
            counter = f"ptr inttoptr (i64 {ctypes.addressof(DONE)} to ptr)"
            lines.append(f"  %done{len(lines)} = atomicrmw add {counter}, i64 {count} monotonic")
            count = 0
        lines.append(line)
    signatures = machine_code(module).partition(b"\n")[0]
    return signatures + b"\n" + target.emit_object(llvm.parse_assembly("\n".join(lines)))


def multiply_add_rate(turns: int = 10**7, chains: int = 12) -> float:
    """Operations per second, in a loop of independent multiply-adds that touches no memory."""
    vector, target = f"<{lanes()} x float>", machine()
    starts = (f"%a{n} = phi {vector} [splat (float {n}.0), %start], [%b{n}, %loop]" for n in range(chains))
    half = f"{vector} splat (float 0.5)"
    sums = (f"%b{n} = call {vector} @llvm.fmuladd({vector} %a{n}, {half}, {half})" for n in range(chains))
    kept = (f"store volatile {vector} %b{n}, ptr %kept" for n in range(chains))
    source = [
        f"declare {vector} @llvm.fmuladd({vector}, {vector}, {vector})",
        f"define void @spin() {{ start: %kept = alloca {vector} br label %loop",
        *("loop: %turn = phi i64 [0, %start], [%next, %loop]", *starts, *sums),
        f"%next = add i64 %turn, 1 %more = icmp ult i64 %next, {turns} br i1 %more, label %loop, label %end",
        *("end:", *kept, "ret void }"),
    ]
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly("\n".join(source)), target)
    spin = ctypes.CFUNCTYPE(None)(engine.get_function_address("spin"))
    return 2 * lanes() * chains * turns / min(seconds(spin) for _ in range(9))
