"""MATLAB's operators, functions and indexing, on two-dimensional arrays."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cascade_env._readers.matpower.matlab.cells import Cells
from cascade_env._support import Ints

Matrix = NDArray[Any]
Subscript = Matrix | slice  # the slice is a lone `:`

MAX_ELEMENTS = 30_000_000
MAX_SEARCHED = 2_000_000  # sorting takes several copies


def matrix(value: Any) -> Matrix:
    if isinstance(value, str | dict | slice | Cells):
        raise ValueError("a number is needed here")
    array = np.atleast_2d(value)
    return array if array.dtype == bool else array.astype(float, copy=False)


def numbers(value: Any) -> Matrix:
    return matrix(value).astype(float, copy=False)


def scalar(value: Any) -> float:
    if matrix(value).size != 1:
        raise ValueError("a single number is needed here")
    return float(matrix(value).item())


def is_true(value: Any) -> bool:
    return bool(matrix(value).size and matrix(value).all())


def checked(*shape: int) -> tuple[int, ...]:
    # An empty matrix counts too: summing a 0-by-n matrix gives n numbers.
    if math.prod(max(side, 1) for side in shape) > MAX_ELEMENTS:
        raise ValueError(f"a matrix of more than {MAX_ELEMENTS:,} numbers is past the limit")
    return shape


_ELEMENTWISE: dict[str, Callable[..., Matrix]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "&&": np.logical_and,
    "|": np.logical_or,
    "||": np.logical_or,
}


def operate(operator: str, left: Any, right: Any) -> Matrix:
    left, right = numbers(left), numbers(right)
    if operator == "*" and left.size != 1 and right.size != 1:
        if left.shape[1] != right.shape[0]:
            raise ValueError("the matrices' sizes do not fit")
        checked(*left.shape, right.shape[1])
        return left @ right
    if (operator in "/^" and right.size != 1) or (operator == "^" and left.size != 1):
        raise ValueError(f"{operator} on whole matrices is not supported")
    return _pairwise(_ELEMENTWISE[operator.lstrip(".")], left, right)


def _pairwise(function: Callable[..., Matrix], left: Matrix, right: Matrix) -> Matrix:
    checked(*np.broadcast_shapes(left.shape, right.shape))
    return function(left, right)


def span(first: Any, step: Any, last: Any) -> Matrix:
    """`first:step:last`"""
    first, step, last = scalar(first), scalar(step), scalar(last)
    length = max(0, math.floor((last - first) / step + 1e-10) + 1) if step else 0
    return matrix(first + step * np.arange(*checked(length)))


def concatenate(parts: Sequence[Any], axis: int) -> Matrix:
    filled = [part for part in map(matrix, parts) if part.size]
    checked(sum(part.size for part in filled))
    if len({part.shape[1 - axis] for part in filled}) > 1:
        raise ValueError("the sizes of the matrix's parts do not fit")
    return np.concatenate(filled, axis) if filled else np.zeros((0, 0))


def _positions(subscript: Subscript, length: int) -> Ints:
    if isinstance(subscript, slice):
        return np.arange(length)
    flat = matrix(subscript).ravel("F")
    if flat.dtype == bool:
        return np.flatnonzero(flat)
    if not ((flat >= 1) & (flat <= MAX_ELEMENTS) & (flat == np.floor(flat))).all():
        raise ValueError("an index must be a whole number from 1")
    return flat.astype(int) - 1


def _within(subscript: Subscript, length: int) -> Ints:
    positions = _positions(subscript, length)
    if len(positions) and positions.max() >= length:
        raise ValueError(f"index {positions.max() + 1} is past the end, which is {length}")
    return positions


def select(array: Matrix, subscripts: Sequence[Subscript]) -> Matrix:
    if len(subscripts) == 2:
        rows, columns = map(_within, subscripts, array.shape)
        checked(len(rows), len(columns))
        return array[np.ix_(rows, columns)]
    (subscript,) = subscripts
    values = array.ravel("F")[_within(subscript, array.size)]
    if isinstance(subscript, slice):
        return values[:, None]
    if array.size > 1 and 1 in array.shape and 1 in subscript.shape:
        return values[None, :] if len(array) == 1 else values[:, None]
    if subscript.dtype == bool:
        return values[None, :] if len(subscript) == 1 else values[:, None]
    return values.reshape(subscript.shape, order="F")


def assign(array: Matrix, subscripts: Sequence[Subscript], value: Matrix) -> Matrix:
    """`array(subscripts) = value`, on a copy that grows as needed."""
    kind = np.result_type(array, value)
    if len(subscripts) == 1:
        flat, positions = array.flatten("F").astype(kind), _within(subscripts[0], array.size)
        if value.size not in (1, len(positions)):
            raise ValueError("the two sides of the assignment differ in size")
        flat[positions] = value.ravel("F")
        return flat.reshape(array.shape, order="F")
    rows, columns = map(_positions, subscripts, array.shape if array.size else value.shape)
    if value.size != 1:
        if value.squeeze().shape != tuple(n for n in (len(rows), len(columns)) if n != 1):
            raise ValueError("the two sides of the assignment differ in size")
        value = value.reshape(len(rows), len(columns))
    shape = np.maximum(array.shape, (rows.max(initial=-1) + 1, columns.max(initial=-1) + 1))
    checked(len(rows), len(columns))
    result = np.zeros(checked(*shape.tolist()), kind)
    result[: array.shape[0], : array.shape[1]] = array
    result[np.ix_(rows, columns)] = value
    return result


def delete(array: Matrix, subscripts: Sequence[Subscript]) -> Matrix:
    """`array(subscripts) = []`"""
    for axis in (0, 1):
        if len(subscripts) == 2 and isinstance(subscripts[1 - axis], slice):
            return np.delete(array, _within(subscripts[axis], array.shape[axis]), axis)
    raise ValueError("only whole rows or columns can be deleted")


def _each(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda value: function(numbers(value))


def _down_columns(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda value: function(numbers(value), axis=int(len(numbers(value)) == 1), keepdims=True)


def _extreme(of_one: Callable[..., Any], of_two: Callable[..., Any]) -> Callable[..., Any]:
    return lambda left, right=None: (
        _down_columns(of_one)(left)
        if right is None
        else _pairwise(of_two, numbers(left), numbers(right))
    )


def _filled(fill: float) -> Callable[..., Any]:
    def function(*sizes: Any) -> Matrix:
        shape = [int(size) for size in concatenate(sizes or [1], 1).ravel()]
        rows, columns = shape * 2 if len(shape) == 1 else shape
        return np.full(checked(rows, columns), fill)

    return function


def _find(value: Any) -> Matrix:
    found = np.flatnonzero(matrix(value).ravel("F")) + 1
    return found[None, :] if len(matrix(value)) == 1 else found[:, None]


def _is_member(value: Any, among: Any) -> Matrix:
    if max(matrix(value).size, matrix(among).size) > MAX_SEARCHED:
        raise ValueError(f"ismember on more than {MAX_SEARCHED:,} numbers is past the limit")
    return np.isin(numbers(value), numbers(among))


def _size(value: Any, axis: Any = None) -> Matrix:
    shape = matrix(matrix(value).shape)
    return shape if axis is None else select(shape, [matrix(axis)])


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{
        name: _each(getattr(np, name))
        for name in ("sqrt", "exp", "log", "abs", "floor", "ceil", "isinf", "isnan")
    },
    **{name: _each(getattr(np, name)) for name in ("sin", "cos", "tan", "asin", "acos", "atan")},
    **{name: _down_columns(getattr(np, name)) for name in ("sum", "any", "all")},
    **{name: _filled(float(name)) for name in ("Inf", "inf", "NaN", "nan")},
    "zeros": _filled(0.0),
    "ones": _filled(1.0),
    "true": _filled(True),
    "false": _filled(False),
    "pi": lambda: np.pi,
    "round": _each(lambda value: np.trunc(value + np.copysign(0.5, value))),
    "max": _extreme(np.fmax.reduce, np.fmax),
    "min": _extreme(np.fmin.reduce, np.fmin),
    "find": _find,
    "size": _size,
    "numel": _each(np.size),
    "length": _each(lambda value: max(value.shape) if value.size else 0),
    "isempty": _each(lambda value: value.size == 0),
    "ismember": _is_member,
}
