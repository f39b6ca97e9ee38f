"""Eight numbers at once, in compiled code: a numba type that lives in the vector registers.

The solvers do the same arithmetic at every node of a contour. With a node in each *lane*, they are
written as for one complex number, and still vectorise. Loops over real and imaginary arrays run
about as fast, but are harder to read and slower to compile. Lanes are real, complex or masks:

    + - * /                  as for numbers, and a plain number stands for itself in every lane
    z.real, z.imag, norm(z)  real lanes, of which `complex(x, y)` makes complex ones again
    abs(x), math.sqrt(x)     of real lanes
    < <= > == & | ~          masks, for `where` and `any_lane`

`gather` and `scatter` move lanes from and to a row of nodes, and `blank` makes arrays of them.
Nothing here knows any mathematics of the book, and the solvers can be read without it.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AttributeTemplate

from vhlib._util.intrinsics import allocate, intrinsic

WIDTH = 8
Lanes = Any  # what mypy is told of these types, which exist only in compiled code

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_PAIR = ir.LiteralStructType([_VECTOR, _VECTOR])
_BITS = ir.VectorType(ir.IntType(1), WIDTH)
_INDEX = ir.IntType(32)


class _Mask(types.Type):  # type: ignore[misc]
    pass


class _Numbers(types.Type):  # type: ignore[misc]
    """Real or complex lanes. A variable may start as a plain number, and become lanes later."""

    def can_convert_from(self, _: Any, other: Any) -> Any:
        return Conversion.safe if _common(self, other) == self else None

    def unify(self, _: Any, other: Any) -> Any:
        return _common(self, other)


_MASK = _Mask("mask")
_REAL = _Numbers("real lanes")
_COMPLEX = _Numbers("complex lanes")


@extending.register_model(_Mask)
@extending.register_model(_Numbers)
class _Model(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, {_MASK: _BITS, _REAL: _VECTOR, _COMPLEX: _PAIR}[kind])


def _common(*kinds: Any) -> Any:
    """The lanes that hold all these kinds of number, if any of them is lanes."""
    if not any(isinstance(kind, _Numbers) for kind in kinds):
        return None
    if not all(isinstance(kind, _Numbers | types.Number) for kind in kinds):
        return None
    is_complex = any(kind == _COMPLEX or isinstance(kind, types.Complex) for kind in kinds)
    return _COMPLEX if is_complex else _REAL


class _Parts(NamedTuple):
    """Two LLVM vectors. A real number has no second, so that no work is spent on its zeros."""

    re: Any
    im: Any = None


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> _Parts:
    if kind == _REAL:
        return _Parts(value)
    if kind == _COMPLEX:
        return _Parts(builder.extract_value(value, 0), builder.extract_value(value, 1))
    if isinstance(kind, types.Complex):
        return _Parts(*(_spread(builder, builder.extract_value(value, n)) for n in range(2)))
    return _Parts(_spread(builder, context.cast(builder, value, kind, types.float64)))


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)(None))


def _value(builder: Any, kind: Any, parts: _Parts) -> Any:
    if kind != _COMPLEX:
        return parts.re
    with_real = builder.insert_value(_PAIR(None), parts.re, 0)
    return builder.insert_value(with_real, _imaginary(parts), 1)


def _imaginary(z: _Parts) -> Any:
    return _VECTOR(None) if z.im is None else z.im


def _lowering(rule: Callable[..., _Parts]) -> Callable[..., Any]:
    """What numba calls to write the code of a `rule` on parts."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = map(partial(_parts, context, builder), signature.args, values)
        return _value(builder, signature.return_type, rule(builder, *parts))

    return lower


def _add(builder: Any, x: _Parts, y: _Parts) -> _Parts:
    return _Parts(builder.fadd(x.re, y.re), builder.fadd(_imaginary(x), _imaginary(y)))


def _subtract(builder: Any, x: _Parts, y: _Parts) -> _Parts:
    return _Parts(builder.fsub(x.re, y.re), builder.fsub(_imaginary(x), _imaginary(y)))


def _multiply(builder: Any, x: _Parts, y: _Parts) -> _Parts:
    times = builder.fmul
    if x.im is None:
        return _Parts(times(x.re, y.re), y.im and times(x.re, y.im))
    if y.im is None:
        return _Parts(times(x.re, y.re), times(x.im, y.re))
    re = builder.fsub(times(x.re, y.re), times(x.im, y.im))
    return _Parts(re, builder.fadd(times(x.re, y.im), times(x.im, y.re)))


def _divide(builder: Any, x: _Parts, y: _Parts) -> _Parts:
    if y.im is None:
        return _Parts(builder.fdiv(x.re, y.re), x.im and builder.fdiv(x.im, y.re))
    scale = _Parts(builder.fdiv(_VECTOR(1.0), _norm(builder, y).re))
    inverse = _multiply(builder, scale, _Parts(y.re, builder.fneg(y.im)))
    return _multiply(builder, x, inverse)


def _norm(builder: Any, z: _Parts) -> _Parts:
    return _Parts(builder.fadd(builder.fmul(z.re, z.re), builder.fmul(z.im, z.im)))


def _compare(sign: str, builder: Any, x: _Parts, y: _Parts) -> _Parts:
    return _Parts(builder.fcmp_ordered(sign, x.re, y.re))  # false for a NaN


def _of_llvm(name: str, builder: Any, x: _Parts) -> _Parts:
    signature = ir.FunctionType(_VECTOR, [_VECTOR])
    known = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f64")
    return _Parts(builder.call(known, [x.re]))


def _on_masks(instruction: str, _: Any, builder: Any, __: Any, masks: Any) -> Any:
    return getattr(builder, instruction)(*masks)


def _binary(function: Any, rule: Callable[..., _Parts], of_reals: Any = None) -> None:
    """An operation on any numbers; or else on real ones only, where it gives `of_reals`."""

    def result(x: Any, y: Any) -> Any:
        common = _common(x, y)
        return common if of_reals is None else {_REAL: of_reals}.get(common)

    extending.type_callable(function)(lambda _: result)
    extending.lower_builtin(function, _Numbers, types.Any)(_lowering(rule))
    extending.lower_builtin(function, types.Number, _Numbers)(_lowering(rule))


def _closed(function: Any, lowering: Any, kind: Any, operands: int = 1) -> None:
    """An operation on one `kind` of lanes, which gives that kind."""
    typers = {1: lambda x: {kind: kind}.get(x), 2: lambda x, y: {(kind, kind): kind}.get((x, y))}
    extending.type_callable(function)(lambda _: typers[operands])
    extending.lower_builtin(function, *[kind] * operands)(lowering)


for _name, _rule in {"add": _add, "sub": _subtract, "mul": _multiply, "truediv": _divide}.items():
    _binary(getattr(operator, _name), _rule)
    _binary(getattr(operator, f"i{_name}"), _rule)
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "eq": "=="}.items():
    _binary(getattr(operator, _name), partial(_compare, _sign), _MASK)
_binary(complex, lambda _, x, y: _Parts(x.re, y.re), _COMPLEX)
_closed(abs, _lowering(partial(_of_llvm, "fabs")), _REAL)
_closed(math.sqrt, _lowering(partial(_of_llvm, "sqrt")), _REAL)
_closed(operator.and_, partial(_on_masks, "and_"), _MASK, 2)
_closed(operator.or_, partial(_on_masks, "or_"), _MASK, 2)
_closed(operator.invert, partial(_on_masks, "not_"), _MASK)


def _widen(context: Any, builder: Any, given: Any, wanted: Any, value: Any) -> Any:
    return _value(builder, wanted, _parts(context, builder, given, value))


@extending.infer_getattr
class _Attributes(AttributeTemplate):  # type: ignore[misc]
    key = _COMPLEX

    def generic_resolve(self, _: Any, name: str) -> Any:
        return _REAL if name in ("real", "imag") else None


def _attribute(_: Any, builder: Any, __: Any, z: Any, name: str) -> Any:
    return builder.extract_value(z, ("real", "imag").index(name))


extending.lower_cast(types.Number, _Numbers)(_widen)
extending.lower_cast(_Numbers, _Numbers)(_widen)
extending.lower_getattr_generic(_Numbers)(_attribute)


@intrinsic
def in_every_lane(_: Any, number: Any) -> Any:
    """Real lanes, for a variable that is compared before any arithmetic has made it lanes."""
    return _REAL(types.float64), _lowering(lambda _, x: x)


@intrinsic
def norm(_: Any, z: Any) -> Any:
    """|z|², of complex lanes."""
    return _REAL(_COMPLEX), _lowering(_norm)


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """As NumPy's."""
    kind = _common(_REAL, chosen, otherwise)

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        x, y = (_parts(context, builder, kind, value) for value in values[1:])
        im = x.im and builder.select(values[0], x.im, y.im)
        return _value(builder, kind, _Parts(builder.select(values[0], x.re, y.re), im))

    return kind(_MASK, kind, kind), lower


@intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    """Whether the mask is true in some lane."""

    def lower(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return cgutils.is_not_null(builder, builder.bitcast(values[0], ir.IntType(WIDTH)))

    return types.boolean(_MASK), lower


@intrinsic
def blank(_: Any, shape: Any) -> Any:
    """An array of complex lanes, all 0."""
    return allocate(shape, _COMPLEX)


def _places(context: Any, builder: Any, kind: Any, row: Any, first: Any) -> list[Any]:
    """Where each lane is in the `row`. Those beyond its end stand for its last node."""
    array = context.make_array(kind)(context, builder, row)
    last = builder.sub(array.nitems, first.type(1))
    places = []
    for lane in range(WIDTH):
        index = builder.add(first, first.type(lane))
        inside = builder.icmp_unsigned("<", index, last)
        places.append(builder.gep(array.data, [builder.select(inside, index, last)]))
    return places


def _is_row(kind: Any) -> bool:
    return (kind.dtype, kind.ndim, kind.layout) == (types.complex128, 1, "C")


@intrinsic
def gather(_: Any, row: Any, first: Any) -> Any:
    """Lanes of the nodes from `first` on. The complex `row` must not be empty."""

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        parts = [_VECTOR(None), _VECTOR(None)]
        for lane, place in enumerate(_places(context, builder, row, *values)):
            number = builder.load(place)
            for n, part in enumerate(parts):
                entry = builder.extract_value(number, n)
                parts[n] = builder.insert_element(part, entry, _INDEX(lane))
        return _value(builder, _COMPLEX, _Parts(*parts))

    return (_COMPLEX(row, types.intp), lower) if _is_row(row) else None


@intrinsic
def scatter(_: Any, row: Any, first: Any, lanes: Any) -> Any:
    """Put lanes back where `gather` took them from."""

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        parts = _parts(context, builder, _COMPLEX, values[2])
        places = _places(context, builder, row, *values[:2])
        for lane in reversed(range(WIDTH)):  # the last node's own lane is the last to write to it
            for n, part in enumerate(parts):
                place = cgutils.gep_inbounds(builder, places[lane], 0, n)
                builder.store(builder.extract_element(part, _INDEX(lane)), place)

    return (types.void(row, types.intp, _COMPLEX), lower) if _is_row(row) else None
