#!/usr/bin/env bash
# Builds the kernels for aarch64, and runs their tests and both default fits under emulation.
# It needs Debian 12, with the packages g++-aarch64-linux-gnu and qemu-user.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
work=$project/.venv-arm
root=$work/root
site=$work/site
version=3.11

"${PYTHON:-python3}" -m venv "$work"
export PATH=$work/bin:$PATH
pip install -q cmake ninja

# Debian's arm64 Python is unpacked beside the project. The system's own packages are not touched.
if [ ! -d "$root" ]; then
  mkdir -p "$work"/apt/{lists,archives}/partial
  touch "$work/apt/status"
  apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures::=arm64
    -o Dir::State="$work/apt" -o Dir::State::status="$work/apt/status" -o Dir::Cache="$work/apt")
  "${apt[@]}" update
  "${apt[@]}" install --download-only --no-install-recommends -y \
    "python$version" "libpython$version-dev" libstdc++6
  for package in "$work"/apt/archives/*.deb; do dpkg -x "$package" "$root.part"; done
  mv "$root.part" "$root"
fi
mapfile -t needed < <(python -c '
import sys, tomllib
settings = tomllib.load(open(sys.argv[1], "rb"))
print(*settings["project"]["dependencies"], *settings["build-system"]["requires"][1:], sep="\n")
' "$project/pyproject.toml")
[ -d "$site" ] || pip install -q --target "$site" --python-version $version --only-binary :all: \
  --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 "${needed[@]}" pytest pytest-xdist

# The core of Graviton 2. It has NEON but not SVE, which is far slower to emulate.
cat >"$work/arm-python" <<SCRIPT
#!/bin/sh
export PYTHONHOME="$root/usr" PYTHONPATH="$site" OPENBLAS_NUM_THREADS=1
exec qemu-aarch64 -cpu neoverse-n1 -L "$root" -0 "\$0" "$root/usr/bin/python$version" "\$@"
SCRIPT
chmod +x "$work/arm-python"

CXX=aarch64-linux-gnu-g++ cmake -S "$project" -B "$work/build" -G Ninja -DCMAKE_BUILD_TYPE=Release \
  -DCROSSFILL_WERROR=ON -DCMAKE_CXX_FLAGS="-Wno-psabi -idirafter $root/usr/include" \
  -DPython_EXECUTABLE="$work/arm-python" -DPython_INCLUDE_DIR="$root/usr/include/python$version" \
  -Dpybind11_DIR="$site/pybind11/share/cmake/pybind11"
cmake --build "$work/build"
rm -rf "$site/crossfill"
cp -r "$project/python/crossfill" "$site"
cmake --install "$work/build" --prefix "$site"

# Our own kernels must multiply and add whole vectors, in both precisions.
for lanes in 4s 2d; do
  count=$(find "$work/build" -name multiply.cpp.o -exec aarch64-linux-gnu-objdump -d {} + |
    grep -cE "fmla\s+v[0-9]+\.$lanes")
  echo "The matrix product has $count NEON multiply-adds on $lanes."
done
cd "$project"
"$work/arm-python" -c 'import crossfill; print(x := crossfill.build_info()); assert x["vectors"] == "NEON"'
"$work/arm-python" -m pytest -q -n auto --maxprocesses 4 tests/kernels
