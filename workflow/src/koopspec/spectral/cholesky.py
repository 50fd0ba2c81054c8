"""LAPACK's complex Cholesky routines, in place and without the GIL.

SciPy's Python wrappers hold the GIL, and NumPy's cannot say which matrix of a batch failed. So
this calls the same routines through the pointers that `scipy.linalg.cython_lapack` publishes.
"""

import ctypes
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack


def _routine(module: Any, name: str, arguments: int) -> Any:
    capsule = module.__pyx_capi__[name]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
        ("PyCapsule_GetName", ctypes.pythonapi)
    )
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)
    return signature(pointer_of(capsule, name_of(capsule)))


_POTRF = _routine(cython_lapack, "zpotrf", 5)
_TRSV = _routine(cython_blas, "ztrsv", 8)


class Cholesky:
    """A workspace for one thread: fill `matrix`, call `factorise`, then `solve`."""

    def __init__(self, size: int) -> None:
        self.matrix = np.empty((size, size), complex, order="F")
        self._vector = np.empty(size, complex)
        self._info = ctypes.c_int(0)
        order, one = ctypes.byref(ctypes.c_int(size)), ctypes.byref(ctypes.c_int(1))
        matrix, vector = self.matrix.ctypes.data, self._vector.ctypes.data
        self._potrf = (b"L", order, matrix, order, ctypes.byref(self._info))
        self._trsv = (b"N", order, matrix, order, vector, one)

    def factorise(self) -> bool:
        """Overwrite `matrix` with its factor. False means that it is not positive definite."""
        _POTRF(*self._potrf)
        return self._info.value == 0

    def solve(self, vector: np.ndarray) -> np.ndarray:
        """The solution, which the next call overwrites."""
        self._vector[:] = vector
        _TRSV(b"L", b"N", *self._trsv)
        _TRSV(b"L", b"C", *self._trsv)
        return self._vector
