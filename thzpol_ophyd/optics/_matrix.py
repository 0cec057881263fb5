"""Arrays of 2×2 matrices, kept element by element, which is several times faster than `matmul`."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, slots=True)
class Matrix:
    """It takes the place of a number in a formula: `*` is the matrix product, `1 / m` the inverse.

    The elements are arrays that broadcast.
    """

    xx: Any
    xy: Any
    yx: Any
    yy: Any
    # So that an array leaves its product with a matrix to `__rmul__`.
    __array_ufunc__ = None

    def __add__(self, other: "Matrix") -> "Matrix":
        return Matrix(
            self.xx + other.xx, self.xy + other.xy, self.yx + other.yx, self.yy + other.yy
        )

    def __radd__(self, number: float) -> "Matrix":
        return Matrix(number + self.xx, self.xy, self.yx, number + self.yy)

    def __neg__(self) -> "Matrix":
        return Matrix(-self.xx, -self.xy, -self.yx, -self.yy)

    def __sub__(self, other: "Matrix") -> "Matrix":
        return Matrix(
            self.xx - other.xx, self.xy - other.xy, self.yx - other.yx, self.yy - other.yy
        )

    def __mul__(self, other: "Matrix") -> "Matrix":
        return Matrix(
            self.xx * other.xx + self.xy * other.yx,
            self.xx * other.xy + self.xy * other.yy,
            self.yx * other.xx + self.yy * other.yx,
            self.yx * other.xy + self.yy * other.yy,
        )

    def __rmul__(self, number: Any) -> "Matrix":
        return Matrix(number * self.xx, number * self.xy, number * self.yx, number * self.yy)

    def __rtruediv__(self, number: float) -> "Matrix":
        scale = number / (self.xx * self.yy - self.xy * self.yx)
        other = -scale
        return Matrix(self.yy * scale, self.xy * other, self.yx * other, self.xx * scale)
