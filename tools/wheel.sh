#!/usr/bin/env bash
# Builds an x86-64 wheel that needs only glibc 2.28, into wheelhouse/. Its argument may be an sdist.
# It needs micromamba, for conda-forge's GCC and that glibc's headers. Zig can also target an old
# glibc, but its Clang makes the panel job a tenth to a quarter slower.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
tools=$project/.venv-wheel
glibc=2.28

"${PYTHON:-python3}" -m venv "$tools"
export PATH=$tools/bin:$PATH
pip install -q auditwheel patchelf
[ -d "$tools/gcc" ] || micromamba create -qy -p "$tools/gcc" --override-channels -c conda-forge \
  gxx_impl_linux-64=12 sysroot_linux-64=$glibc

# An old system has an old C++ library too, so the wheel keeps its own, hidden from other modules.
export CXX=$tools/gcc/bin/x86_64-conda-linux-gnu-g++
export LDFLAGS="-static-libstdc++ -Wl,--exclude-libs,ALL -Wl,--gc-sections"
rm -rf "$tools/dist"
pip wheel -q --no-deps --wheel-dir "$tools/dist" "${1:-$project}"
auditwheel show "$tools"/dist/*.whl
auditwheel repair --plat "manylinux_${glibc/./_}_x86_64" --only-plat \
  --wheel-dir "$project/wheelhouse" "$tools"/dist/*.whl
