#!/usr/bin/env bash
# Builds an x86-64 wheel that needs only glibc 2.28, into wheelhouse/. Its argument may be an sdist.
# Zig's Clang links against the symbols of that glibc, and brings its own C++ library.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
tools=$project/.venv-wheel
glibc=2.28
platform=manylinux_${glibc/./_}_x86_64

"${PYTHON:-python3}" -m venv "$tools"
export PATH=$tools/bin:$PATH
pip install -q ziglang==0.17.1 auditwheel patchelf
cat >"$tools/bin/zig-c++" <<SCRIPT
#!/bin/sh
exec "$tools/bin/python" -m ziglang c++ -target x86_64-linux-gnu.$glibc "\$@"
SCRIPT
chmod +x "$tools/bin/zig-c++"

rm -rf "$tools/dist"
CXX=$tools/bin/zig-c++ pip wheel -q --no-deps --wheel-dir "$tools/dist" "${1:-$project}"
auditwheel show "$tools"/dist/*.whl
auditwheel repair --plat "$platform" --only-plat --wheel-dir "$project/wheelhouse" "$tools"/dist/*.whl
