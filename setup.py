"""Build the kernels as abi3 extensions. SPARTAN_SANITIZE=1 adds bounds checks and AddressSanitizer."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

SOURCES = Path("src_cython")
SANITIZE = os.environ.get("SPARTAN_SANITIZE") == "1"
LINK = ["-fsanitize=address"] if SANITIZE else []
GCC = ["-O1", "-g", *LINK] if SANITIZE else ["-O3", "-g0"]

extensions = [
    Extension(
        f"spartan._native.{source.stem}",
        [source.as_posix()],
        include_dirs=[SOURCES.as_posix()],
        depends=[header.as_posix() for header in SOURCES.glob("*.h")],
        # Cython's own complex type multiplies inline, where C's calls a library to handle infinities.
        define_macros=[("Py_LIMITED_API", "0x030B0000"), ("CYTHON_CCOMPLEX", "0")],
        py_limited_api=True,
        extra_compile_args=["/O2"] if sys.platform == "win32" else [*GCC, "-fno-math-errno", "-fno-wrapv"],
        extra_link_args=LINK,
    )
    for source in sorted(SOURCES.glob("*.pyx"))
]
directives = {
    "language_level": 3,
    "boundscheck": SANITIZE,
    "initializedcheck": SANITIZE,
    "wraparound": False,
    "cdivision": True,
    "cpow": True,
}
setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/checked" if SANITIZE else "build/cython",
        include_path=[SOURCES.as_posix()],
        compiler_directives=directives,
    ),
    options={"bdist_wheel": {"py_limited_api": "cp311"}, "build_ext": {"parallel": os.cpu_count()}},
)
