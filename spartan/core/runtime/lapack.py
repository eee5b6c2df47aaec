"""Cholesky's factor and its inverse without the GIL, which SciPy's Python wrappers keep."""

import ctypes
from typing import Any

import numpy as np
from scipy.linalg import cython_lapack, lapack

from spartan.core.runtime.arrays import Floats

_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def _routine(name: str, arguments: int) -> Any:
    """Return one of the routines that SciPy offers to compiled code, if its integers are C's own."""
    capsule = vars(cython_lapack)["__pyx_capi__"][name]
    if not _name(capsule).startswith((b"void (char *, int *", b"void (char *, char *, int *")):
        return None
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(_address(capsule, _name(capsule)))


_dpotrf, _dlaset, _dtrtri = _routine("dpotrf", 5), _routine("dlaset", 7), _routine("dtrtri", 6)


def factorise(matrix: Floats) -> Floats | None:
    """Return the lower factor of a symmetric matrix, in its memory, or None if it has none."""
    n = len(matrix)
    if not (_dpotrf and n > 1 and matrix.shape == (n, n) and matrix.dtype == float and matrix.flags.carray):
        factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        return None if failed else factor
    size, rest, info, zero = ctypes.c_int(n), ctypes.c_int(n - 1), ctypes.c_int(), ctypes.c_double()
    _dpotrf(b"L", ctypes.byref(size), matrix.ctypes.data, ctypes.byref(size), ctypes.byref(info))
    # LAPACK's columns are our rows, so what lies above its diagonal starts in the second.
    side, fill = ctypes.byref(rest), ctypes.byref(zero)
    _dlaset(b"U", side, side, fill, fill, matrix[1].ctypes.data, ctypes.byref(size))
    return None if info.value else matrix.T


def inverted(factor: Floats) -> Floats:
    """Return the inverse of what `factorise` gave, in its memory."""
    if not (_dtrtri and factor.shape == factor.T.shape and factor.dtype == float and factor.T.flags.carray):
        return np.asarray(lapack.dtrtri(factor, lower=True, overwrite_c=True)[0])
    size, info = ctypes.byref(ctypes.c_int(len(factor))), ctypes.byref(ctypes.c_int())
    _dtrtri(b"L", b"N", size, factor.ctypes.data, size, info)
    return factor
