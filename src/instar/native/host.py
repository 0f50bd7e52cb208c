"""This machine: whether it is supported, and the libraries whose functions a program calls."""

import ctypes
import platform
import sys
from functools import cache

import llvmlite.binding as llvm

from instar.native import Unsupported
from instar.native.operations import FROM_THE_C_LIBRARY


@cache
def description() -> tuple[str, str]:
    """The processor's name and features. Raises Unsupported for a machine on which this package is untested."""
    if sys.platform != "linux" or platform.machine() != "x86_64":
        raise Unsupported(f"it is for Linux on x86-64, and this is {sys.platform} on {platform.machine()}")
    features = llvm.get_host_cpu_features()
    if not (features.get("avx2") and features.get("fma")):
        raise Unsupported("this processor has no AVX2")
    return llvm.get_host_cpu_name(), features.flatten()


def register_width() -> int:
    return 8 if "+avx512f" in description()[1] else 4


def target_machine(*, optimised: bool = True) -> llvm.TargetMachine:
    name, features = description()
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_default_triple().create_target_machine(
        cpu=name, features=features, opt=2 if optimised else 0, jit=True
    )


def _exported_by_scipy(capsule: object) -> int:
    """The address of a function of SciPy's interface for Cython, whose signature is the capsule's name."""
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    if b" int *" not in (signature := name_of(capsule)):
        raise Unsupported("this SciPy's LAPACK does not count with 32-bit integers")
    return address_in(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)


@cache
def link_libraries() -> None:
    from scipy.linalg import cython_blas, cython_lapack

    library = ctypes.CDLL(None)  # Python itself is linked to the C library's mathematics.
    for name in FROM_THE_C_LIBRARY.values():
        if not hasattr(library, name):
            raise Unsupported(f"the C library has no '{name}'")
        llvm.add_symbol(f"instar_{name}", ctypes.cast(getattr(library, name), ctypes.c_void_p).value)
    for module, name in ((cython_lapack, "dgetrf"), (cython_blas, "dtrsm")):
        llvm.add_symbol(f"instar_{name}", _exported_by_scipy(module.__pyx_capi__[name]))
