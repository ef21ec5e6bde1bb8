"""Dense linear algebra, all through SciPy's BLAS.

NumPy and SciPy each ship a BLAS with its own thread pool. Alternating between them makes the two
pools fight for cores, so every large product in a fit goes through this module.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from hetgp_core.errors import ImproperError

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Rows = slice | Indices | Mask

_BLOCK_CELLS = 1 << 16
_MIN_BLOCK_ROWS = 512
_TILE = 24
_WHOLE_INVERSE = 160
_WELL_SCALED = 1e-3  # the least pivot over the largest, down to which an inverse loses no digits


def row_blocks(rows: int, width: int) -> Iterator[slice]:
    """Slices of rows whose temporaries, `width` cells a row, stay in cache."""
    step = max(_BLOCK_CELLS // max(width, 1), _MIN_BLOCK_ROWS)
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


def product(a: Array, b: Array) -> Array:
    """a @ b for matrices, with no copy whichever way each is laid out."""
    flip_a, flip_b = not a.flags.f_contiguous, not b.flags.f_contiguous
    result: Array
    if b.shape[1] == 1:  # gemm would first copy the whole matrix
        result = blas.dgemv(1.0, a.T if flip_a else a, b[:, 0], trans=flip_a)
        return result[:, None]
    if len(a) == 1:
        return product(b.T, a.T).T
    result = blas.dgemm(
        1.0, a.T if flip_a else a, b.T if flip_b else b, trans_a=flip_a, trans_b=flip_b
    )
    return result


def tiled_product(a: Array, b: Array) -> Array:
    """a @ b, with each row's result the same to the bit whatever rows come with it.

    BLAS rounds a row by the shape of the product that it is part of, so all tiles have one size.
    """
    padded = _padded(a)
    tiles = padded.reshape(len(padded) // _TILE, _TILE, a.shape[1]) @ b
    return tiles.reshape(len(padded), b.shape[1])[: len(a)]


def tiled_multiplier(b: Array) -> Callable[[Array], Array]:
    """`tiled_product` by b. Where b is large and upper triangular, its zeros are never read."""
    if not _WHOLE_INVERSE < len(b) == b.shape[1] or any(row[:i].any() for i, row in enumerate(b)):
        return partial(tiled_product, b=b)

    def multiply(a: Array) -> Array:
        padded = _padded(a)
        for tile in padded.reshape(-1, _TILE, len(b)):
            tile[:] = blas.dtrmm(1.0, b.T, tile.T, lower=1).T
        return padded[: len(a)]

    return multiply


def _padded(a: Array) -> Array:
    padded = np.zeros((len(a) + -len(a) % _TILE, a.shape[1]))
    padded[: len(a)] = a
    return padded


def first_order_recursion(kept: Array, forcing: Array) -> Array:
    """x[i] = kept[i - 1] x[i - 1] + forcing[i], along the first axis."""
    band = np.array([np.ones(len(forcing)), np.append(-kept, 0.0)])
    solved: Array = lapack.dtbtrs(band, forcing.reshape(len(forcing), -1), uplo="L")[0]
    return solved.reshape(forcing.shape)


def weighted_gram(a: Array, weights: Array) -> Array:
    """The lower triangle of a' diag(weights) a, for weights of either sign."""
    total = np.zeros((a.shape[1], a.shape[1]), order="F")
    for rows in row_blocks(*a.shape):
        scaled = np.multiply(a[rows], np.sqrt(np.abs(weights[rows]))[:, None], order="F")
        negative = weights[rows] < 0
        if negative.any():
            total = blas.dsyrk(-1.0, scaled[negative].T, 1.0, total, lower=1, overwrite_c=1)
            scaled[negative] = 0.0
        total = blas.dsyrk(1.0, scaled, 1.0, total, trans=1, lower=1, overwrite_c=1)
    return total


def cholesky(matrix: Array) -> Array:
    """The lower factor, from the lower triangle, which it may overwrite."""
    factor: Array
    factor, failed = lapack.dpotrf(matrix, lower=1, overwrite_a=1)
    if failed or not np.isfinite(factor.trace()):
        raise ImproperError("the matrix is not positive definite")
    return factor


def invert_lower(factor: Array, *, overwrite: bool = False) -> Array:
    """By halves where it is large: that runs at the speed of a product, twice that of LAPACK."""
    inverse: Array
    if len(factor) <= _WHOLE_INVERSE:
        inverse = lapack.dtrtri(factor, lower=1, overwrite_c=overwrite)[0]
        return inverse
    half, inverse = len(factor) // 2, factor if overwrite else factor.copy(order="F")
    inverse[:half, :half] = first = invert_lower(factor[:half, :half])
    inverse[half:, half:] = second = invert_lower(factor[half:, half:])
    below = times_lower(factor[half:, :half], first)
    inverse[half:, :half] = blas.dtrmm(-1.0, second, below, lower=1, overwrite_b=1)
    return inverse


def divider(lower: Array, *, transposed: bool = False) -> Callable[[Array], Array]:
    """`over_lower` for many blocks: by the inverse, at twice the speed, where that is as exact."""
    diagonal = lower.diagonal()
    if len(lower) > _WHOLE_INVERSE and diagonal.min() > _WELL_SCALED * diagonal.max():
        return partial(times_lower, lower=invert_lower(lower), transposed=transposed)
    return partial(over_lower, lower=lower, transposed=transposed)


def times_lower(a: Array, lower: Array, *, transposed: bool = False) -> Array:
    """a @ lower, or a @ lower'."""
    result: Array
    if len(a) == 1:
        result = blas.dtrmv(lower, a[0], lower=1, trans=not transposed)
        return result[None]
    result = blas.dtrmm(1.0, lower, a, side=1, lower=1, trans_a=transposed)
    return result


def over_lower(a: Array, lower: Array, *, transposed: bool = False) -> Array:
    """a @ inv(lower), or a @ inv(lower)'."""
    result: Array = blas.dtrsm(1.0, lower, a, side=1, lower=1, trans_a=transposed)
    return result


def row_dots(a: Array, b: Array) -> Array:
    result: Array = np.einsum("ij,ij->i", a, b)
    return result


def jittered_factor(matrix: Array, jitter: float) -> Array:
    """The Cholesky factor of matrix + jitter I. It overwrites the matrix."""
    matrix.flat[:: len(matrix) + 1] += jitter
    return cholesky(matrix)
