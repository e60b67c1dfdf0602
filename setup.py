"""Builds the compiled engine. Without a C compiler the package installs without it.

PLUS_PY_CHECKED=1 turns on Cython's bounds checks.
"""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("PLUS_PY_CHECKED") == "1"
# No -march flag: simd.h picks its instruction set when it is loaded.
OPTIMISED = [] if "-O" in os.environ.get("CFLAGS", "") else ["-O3"]
FLAGS = [*OPTIMISED, "-g0", "-fno-trapping-math", "-fno-math-errno"]
if sys.platform == "win32":
    FLAGS = []
THREADS = [] if sys.platform == "win32" else ["-pthread"]

extensions = cythonize(
    [
        Extension(
            ".".join(source.with_suffix("").parts),
            [source.as_posix()],
            include_dirs=["plus_py"],
            depends=[header.as_posix() for header in Path("plus_py").rglob("*.h")],
            extra_compile_args=FLAGS + THREADS,
            extra_link_args=THREADS,
        )
        for source in sorted(Path("plus_py").rglob("*.pyx"))
    ],
    build_dir="build/checked" if CHECKED else "build/cython",
    compiler_directives={
        "language_level": 3,
        "boundscheck": CHECKED,
        "initializedcheck": CHECKED,
        "wraparound": False,
        "cdivision": True,
        "show_performance_hints": False,
    },
)
for extension in extensions:
    # cythonize does not carry this flag over. A wheel for others must not lack its engine.
    extension.optional = "CIBUILDWHEEL" not in os.environ

setup(ext_modules=extensions, options={"build_ext": {"parallel": os.cpu_count()}})
