"""`Lanes`: a numba type that fills one of the processor's vector registers with 32-bit floats.

Each lane belongs to another network, or to another row. Only `total` sums across lanes, so a
kernel reads like the arithmetic of one network on one row. Kernels are
compiled once per machine, and spread over threads.
"""

import math
import operator
import os
import threading
import zlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial, wraps
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, njit, typeof, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, overload_method, register_model

from ewnn.models.training.fused.layout import Singles


def _width() -> int:
    """The floats in a register of the processor that numba compiles for."""
    features = config.CPU_FEATURES
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    present = features.split(",")
    return 16 if "+avx512f" in present else 8 if "+avx" in present else 4


WIDTH = _width()

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTS = ir.VectorType(ir.IntType(32), WIDTH)
_ROUNDER = 1.5 * 2**23 + 127  # adding it leaves a float32's nearest integer, plus 127, in low bits

# For the parts of a kernel. They allocate nothing, so they skip numba's reference counting.
_PART = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
routine, inline = njit(**_PART), njit(forceinline=True, **_PART)


def zeros(*shape: int) -> Singles:
    """A (*shape, WIDTH) array, aligned as `lanes_of` requires."""
    count = math.prod(shape) * WIDTH
    room = np.zeros(count + WIDTH, dtype=np.float32)
    skip = -room.ctypes.data // 4 % WIDTH
    return room[skip : skip + count].reshape(*shape, WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


@intrinsic
def lanes_of(typing: Any, array: Any, line: Any) -> Any:
    """A pointer to the Lanes of `array[line]`, for an array from `zeros`. No index is checked."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = context.make_array(array)(context, builder, args[0])
        index = context.cast(builder, args[1], line, types.intp)
        offset = builder.mul(index, builder.extract_value(parts.strides, 0))
        start = builder.gep(builder.bitcast(parts.data, cgutils.voidptr_t), [offset])
        return builder.bitcast(start, _FLOATS.as_pointer())

    return types.CPointer(_LANES)(array, line), generate


@intrinsic
def shifted(typing: Any, pointer: Any, count: Any) -> Any:
    """The pointer that lies `count` Lanes further on."""
    return pointer(pointer, types.intp), lambda _, builder, __, args: builder.gep(args[0], args[1:])


@intrinsic
def gathered(typing: Any, values: Any, starts: Any, offset: Any) -> Any:
    """The Lanes `values[starts + offset]`, for contiguous arrays. No index is checked."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.gep(context.make_array(values)(context, builder, args[0]).data, args[2:])
        places, vector = context.make_array(starts)(context, builder, args[1]).data, _FLOATS(None)
        for lane in map(ir.IntType(32), range(WIDTH)):
            place = builder.load(builder.gep(places, [lane]))
            vector = builder.insert_element(vector, builder.load(builder.gep(first, [place])), lane)
        return vector

    return _LANES(values, starts, types.intp), generate


def _broadcast(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _LANES:
        return value
    single = context.cast(builder, value, numba_type, types.float32)
    vector = builder.insert_element(_FLOATS(None), single, ir.IntType(32)(0))
    return builder.shuffle_vector(vector, vector, _INTS(None))


def _lanewise(emit: Callable[..., Any]) -> Any:
    """A function whose arguments are each Lanes or a number; `emit` writes its instructions."""

    @intrinsic
    def function(typing: Any, *kinds: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pairs = zip(cgutils.unpack_tuple(builder, args[0]), signature.args[0], strict=True)
            return emit(builder, *(_broadcast(context, builder, *pair) for pair in pairs))

        return _LANES(types.StarArgTuple.from_types(kinds)), generate

    return function


def _operator(instruction: str, *operators: Any) -> None:
    apply = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))
    for each in operators:
        overload(each)(lambda a, b: (lambda a, b: apply(a, b)) if _LANES in (a, b) else None)


_operator("fadd", operator.add, operator.iadd)
_operator("fsub", operator.sub, operator.isub)
_operator("fmul", operator.mul, operator.imul)
_operator("fdiv", operator.truediv)


def _square_root(builder: Any, a: Any) -> Any:
    kind, name = ir.FunctionType(_FLOATS, [_FLOATS]), f"llvm.sqrt.v{WIDTH}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [a])


def _total(builder: Any, a: Any) -> Any:
    """The sum over the lanes, in every lane. Each round adds to a lane one that it still lacks."""
    for bit in range(WIDTH.bit_length() - 1):
        partners = _INTS([lane ^ 1 << bit for lane in range(WIDTH)])
        a = builder.fadd(a, builder.shuffle_vector(a, a, partners))
    return a


splat = _lanewise(lambda ops, a: a)
total = _lanewise(_total)
sqrt = _lanewise(_square_root)
# A NaN in the second argument comes through, so that divergence shows.
maximum = _lanewise(lambda ops, a, b: ops.select(ops.fcmp_ordered(">", a, b), a, b))
minimum = _lanewise(lambda ops, a, b: ops.select(ops.fcmp_ordered("<", a, b), a, b))
greater = _lanewise(lambda ops, a, b: ops.uitofp(ops.fcmp_ordered(">", a, b), _FLOATS))
_low_bits_as_exponent = _lanewise(
    lambda ops, a: ops.bitcast(ops.shl(ops.bitcast(a, _INTS), _INTS([23] * WIDTH)), _FLOATS)
)
_bits_as_number = _lanewise(lambda ops, a: ops.sitofp(ops.bitcast(a, _INTS), _FLOATS))


@inline
def _one_plus_two_to(x: Any) -> Any:
    """2**x is 2**n 2**r with |r| <= 1/2, where a polynomial gives 2**r to within 2e-7."""
    x = minimum(60, maximum(-60, x))
    rounded = x + _ROUNDER
    r = x - (rounded - _ROUNDER)
    tail = 0.055507337 + r * (0.009671513 + r * 0.001326473)
    series = 1 + r * (0.693146978 + r * (0.240222421 + r * tail))
    return 1 + series * _low_bits_as_exponent(rounded)


@overload_method(_LanesType, "sigmoid", jit_options={"forceinline": True})
def _sigmoid(x: Any) -> Any:
    def sigmoid(x: Any) -> Any:
        return 1 / _one_plus_two_to(x * (-1 / math.log(2)))

    return sigmoid


@overload_method(_LanesType, "tanh", jit_options={"forceinline": True})
def _tanh(x: Any) -> Any:
    def tanh(x: Any) -> Any:
        return 2 / _one_plus_two_to(x * (-2 / math.log(2))) - 1

    return tanh


@inline
def log(x: Any) -> Any:
    """x is 2**n m with m near 1, and log(m) is twice the artanh of (m - 1) / (m + 1)."""
    rounded = (_bits_as_number(x) * 2.0**-23 - 127) + _ROUNDER
    power = _low_bits_as_exponent(rounded)
    s = (x - power) / (x + power)
    return (rounded - _ROUNDER) * math.log(2) + s * (2 + s * s * (2 / 3 + s * s * (2 / 5)))


_jit = partial(njit, nogil=True, error_model="numpy")


def compiled(kernel: Callable[..., None]) -> Callable[..., None]:
    """Compile a kernel on its first call. It runs without Python's global lock.

    numba's own cache is safe among processes, since it renames whole files into place. It raises,
    though, where no cache folder is writable or a cached file is damaged.
    """
    # The cache is filed under this name. By itself it would notice changes to one file only.
    sources = sorted(Path(__file__).parent.glob("*.py"))
    kernel.__qualname__ += f"_{zlib.crc32(b''.join(map(Path.read_bytes, sources))):x}"
    lock = threading.Lock()
    ready: list[Any] = []

    def build(signature: tuple[Any, ...]) -> Any:
        try:
            dispatcher = _jit(cache=True)(kernel)
            dispatcher.compile(signature)
        except Exception:  # a fault in the kernel itself is raised again below
            dispatcher = _jit(kernel)
            dispatcher.compile(signature)
        return dispatcher

    @wraps(kernel)
    def call(*args: Any) -> None:
        with lock:
            if not ready:
                ready.append(build(tuple(map(typeof, args))))
        ready[0](*args)

    return call


def in_threads(work: Callable[[Iterator[Any]], None], tasks: Sequence[Any], threads: int) -> None:
    """Call `work` in each thread, with one iterator from which all of them take their tasks."""
    queue = iter(tasks)
    helpers = min(threads, len(tasks)) - 1
    jobs = [_pool(os.getpid()).submit(work, queue) for _ in range(helpers)]
    work(queue)
    for job in jobs:
        job.result()


@cache  # a scheduler may leave threads that live for one epoch all on one core
def _pool(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count())
