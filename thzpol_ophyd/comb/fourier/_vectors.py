"""The loop that reads every sample, written in LLVM's vectors.

Left to itself the compiler takes half as many lanes and prefetches nothing, and needs twice the
time. LLVM maps these vectors to whatever the processor has. numba's cache does not see a change to
this file, so touch _kernel.py after one.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 32


def _prefetch(builder: Any, pointer: Any) -> None:
    flag = ir.IntType(32)
    signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
    prefetch = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    # To read, as data, into the second cache: in the first it would push out the sums.
    # An address beyond the buffer does no harm.
    builder.call(prefetch, [builder.bitcast(pointer, cgutils.voidptr_t), flag(0), flag(2), flag(1)])


def _operations(builder: Any, sample: Any, total: Any) -> tuple[Any, Any, Any]:
    """How to compare samples, widen them to the total's type, and add them."""
    add = builder.fadd if isinstance(total, types.Float) else builder.add
    if isinstance(sample, types.Float):
        return builder.fcmp_ordered, builder.fpext, add
    compare = builder.icmp_signed if sample.signed else builder.icmp_unsigned
    if isinstance(total, types.Float):
        return compare, builder.sitofp if sample.signed else builder.uitofp, add
    return compare, builder.sext if sample.signed else builder.zext, add


def _row_adder(streams: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        samples, total, bounds = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[:3], arguments, strict=False)
        )
        first, lag, width, rows, ahead = arguments[3:]
        sample_type, total_type = (kind.dtype for kind in signature.args[:2])
        compare, widen, add = _operations(builder, sample_type, total_type)
        narrow, wide = (
            ir.VectorType(context.get_data_type(kind), LANES) for kind in (sample_type, total_type)
        )
        number = lag.type

        def lanes(array: Any, index: Any, vector: Any) -> Any:
            return builder.bitcast(builder.gep(array, [index]), vector.as_pointer())

        places = [lanes(bounds, number(side * LANES), narrow) for side in range(2)]
        held = [cgutils.alloca_once_value(builder, builder.load(p, align=1)) for p in places]
        last = builder.sub(width, number(LANES))
        with (
            cgutils.for_range(builder, rows) as row,
            cgutils.for_range_slice(builder, number(0), width, number(LANES)) as (column, _),
        ):
            source = builder.select(builder.icmp_signed("<", column, last), column, last)
            target = lanes(total, column, wide)
            running = builder.load(target, align=1)
            for stream in range(streams):
                index = builder.add(row.index, builder.mul(rows, number(stream)))
                index = builder.add(builder.add(first, builder.mul(index, lag)), source)
                _prefetch(builder, builder.gep(samples, [builder.add(index, ahead)]))
                values = builder.load(lanes(samples, index, narrow), align=1)
                running = add(running, values if narrow == wide else widen(values, wide))
                for bound, beyond in zip(held, "<>", strict=True):
                    old = builder.load(bound)
                    builder.store(builder.select(compare(beyond, values, old), values, old), bound)
            builder.store(running, target, align=1)
        for bound, place in zip(held, places, strict=True):
            builder.store(builder.load(bound), place, align=1)

    def add_rows(
        _: Any,
        samples: Any,
        total: Any,
        bounds: Any,
        first: Any,
        lag: Any,
        width: Any,
        rows: Any,
        ahead: Any,
    ) -> Any:
        """Add `streams` times `rows` stretches of `samples`, `lag` apart, to `total`.

        They begin at `first`, and `width` is at least LANES. The last vector of each is moved back
        to end with the stretch, so it repeats some samples. `bounds` holds each lane's lowest and
        highest sample. What lies `ahead` samples further on is fetched into the cache.
        """
        return types.void(samples, total, bounds, *[types.int64] * 5), generate

    return intrinsic(add_rows)


add_rows = _row_adder(1)
# Memory gives more to several readers that lie far apart than to one.
add_rows_in_quarters = _row_adder(4)
