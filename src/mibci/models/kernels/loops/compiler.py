"""Turns a module's `@kernel` functions into machine code that runs without Numba."""

import importlib
import inspect
import json
import sys
from collections.abc import Callable
from functools import partial
from itertools import accumulate
from typing import Any

import numba
from llvmlite import binding as llvm
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from mibci.models.kernels.target import machine

Floats1: Any = types.float32[::1]
Floats2: Any = types.float32[:, ::1]
Floats3: Any = types.float32[:, :, ::1]
Floats4: Any = types.float32[:, :, :, ::1]
# With any strides. Vectors are still read and written along the last axis, whose stride must then be one.
Strided2: Any = types.float32[:, :]
Strided3: Any = types.float32[:, :, :]
Strided4: Any = types.float32[:, :, :, :]
Strided5: Any = types.float32[:, :, :, :, :]
Doubles1: Any = types.float64[::1]
Doubles2: Any = types.float64[:, ::1]
Bytes1: Any = types.uint8[::1]
Bytes3: Any = types.uint8[:, :, ::1]

_NUMBERS = {int: types.int64, bool: types.int64, float: types.float64}
# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "error_model": "numpy",
    "_nrt": False,
}
_C_LIBRARY = ("llvm.", "exp", "log", "sqrt", "sin", "cos", "tanh", "erf", "pow")

_function: Any = partial(numba.njit, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
helper = _function(forceinline=True)


def _kinds(function: Callable[..., Any]) -> tuple[Any, ...]:
    return tuple(
        _NUMBERS.get(p.annotation, p.annotation) for p in inspect.signature(function).parameters.values()
    )


def subroutine(function: Callable[..., Any]) -> Any:
    """A helper that is compiled for its annotations alone, and not again for each kind of argument."""
    compiled = _function(function)
    compiled.compile(_kinds(function))
    compiled.disable_compile()
    return compiled


def kernel(function: Callable[..., None]) -> Any:
    """Callable through `Loops`. Each argument is annotated with an array type above, int, bool or float."""
    compiled = _function(function)
    compiled.kinds = _kinds(function)
    return compiled


def _entry(function: Any) -> Any:
    """A C function that unpacks the words of `loading._caller`, and calls the kernel."""
    arguments = types.Tuple(function.kinds)

    def unpack(_: Any, words: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            places = (builder.gep(given[0], [ir.IntType(64)(index)]) for index in range(sys.maxsize))

            def take(kind: Any) -> Any:
                return builder.load(builder.bitcast(next(places), context.get_value_type(kind).as_pointer()))

            def array(kind: Any) -> Any:
                data, shape = take(types.CPointer(kind.dtype)), [take(types.intp) for _ in range(kind.ndim)]
                width = context.get_constant(types.intp, kind.dtype.bitwidth // 8)
                if kind.layout == "C":
                    strides = list(accumulate(shape[:0:-1], builder.mul, initial=width))[::-1]
                else:
                    strides = [builder.mul(take(types.intp), width) for _ in shape]
                made = context.make_array(kind)(context, builder)
                return populate_array(made, data, shape, strides, width, None)._getvalue()

            values = [array(kind) if isinstance(kind, types.Array) else take(kind) for kind in arguments]
            return context.make_tuple(builder, arguments, values)

        return arguments(words), generate

    unpacked: Any = intrinsic(unpack)
    return numba.cfunc(types.void(types.CPointer(types.int64)), **_OPTIONS)(
        lambda words: function(*unpacked(words))
    )


def optimised(kernels: dict[str, Any], target: llvm.TargetMachine) -> llvm.ModuleRef:
    whole = None
    for name, function in kernels.items():
        entry = _entry(function)
        part = llvm.parse_assembly(entry.inspect_llvm())
        part.get_function(entry.native_name).name = f"mibci_{name}"
        for value in (*part.functions, *part.global_variables):
            if (
                not value.is_declaration
                and value.name != f"mibci_{name}"
                and not value.name.startswith("llvm.")
            ):
                value.linkage = "internal"
        if whole is None:
            whole = part
        else:
            whole.link_in(part)
    assert whole is not None
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    options.loop_unrolling = False
    passes = llvm.create_pass_builder(target, options)
    passes.getModulePassManager().run(whole, passes)
    if needed := [f.name for f in whole.functions if f.is_declaration and not f.name.startswith(_C_LIBRARY)]:
        raise TypeError(f"A kernel raises or allocates, and so needs Numba's runtime: {needed}")
    return whole


def kernels_of(module: str) -> dict[str, Any]:
    names = vars(importlib.import_module(f"{__package__}.{module}"))
    return {name: value for name, value in names.items() if hasattr(value, "kinds")}


def main(module: str) -> None:
    """Prints a line of signatures, and then the object file."""
    kernels, target = kernels_of(module), machine()
    signatures = {
        name: [
            (str(k.dtype), k.ndim, k.layout) if isinstance(k, types.Array) else (str(k), 0, "")
            for k in function.kinds
        ]
        for name, function in kernels.items()
    }
    code = target.emit_object(optimised(kernels, target))
    sys.stdout.buffer.write(json.dumps(signatures).encode() + b"\n" + code)
