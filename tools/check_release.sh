#!/usr/bin/env bash
# Builds the sdist, a repaired wheel from it, and an install from git; then tests each outside the
# checkout. The wheel is tested with no extras, on the newest and the oldest dependencies. Linux only.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

install() {
  "${PYTHON:-python3}" -m venv "$1"
  "$1/bin/python" -m pip install -q "${@:2}"
}

install tools build auditwheel patchelf
tools/bin/python -m build --outdir dist "$project" >build.log || { cat build.log; exit 1; }
PATH="$work/tools/bin:$PATH" auditwheel repair --wheel-dir "$project/wheelhouse" dist/*.whl
wheel=$(ls -t "$project"/wheelhouse/*.whl | head -1)
mkdir unpacked && tar -xzf dist/*.tar.gz --strip-components=1 -C unpacked

oldest=$(sed -n 's/^dependencies = \[\(.*\)\]/\1/p' "$project/pyproject.toml" | tr -d '",' | sed 's/>=/==/g')
install newest "$wheel" pytest
# shellcheck disable=SC2086
install oldest "$wheel" pytest $oldest
for name in newest oldest; do
  "$name/bin/crossfill" demo
  "$name/bin/python" -m pytest -q unpacked/tests
done

install from-git "git+file://$project"
from-git/bin/crossfill demo
