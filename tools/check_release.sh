#!/usr/bin/env bash
# Builds the sdist, the manylinux wheel from it, and an install from git; then tests each outside the
# checkout. The wheel is tested with no extras, and with all of them at the oldest and the newest
# allowed versions. pandas 3 gets a run of its own, as the newest anndata may hold it back. Linux only.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

install() {
  "${PYTHON:-python3}" -m venv "$1"
  "$1/bin/python" -m pip install -q --no-compile "${@:2}"
}

install tools build
tools/bin/python -m build --sdist --outdir dist "$project" >build.log || { cat build.log; exit 1; }
"$project/tools/wheel.sh" "$work"/dist/*.tar.gz
wheel=$(ls -t "$project"/wheelhouse/*.whl | head -1)
mkdir unpacked && tar -xzf dist/*.tar.gz --strip-components=1 -C unpacked

mapfile -t oldest < <(tools/bin/python -c '
import sys, tomllib
project = tomllib.load(open(sys.argv[1], "rb"))["project"]
extras = [project["optional-dependencies"][name] for name in ("formats", "plot", "dask")]
print(*{x.replace(">=", "==") for x in sum(extras, project["dependencies"])}, sep="\n")
' "$project/pyproject.toml")
install plain "$wheel" pytest pytest-xdist
install newest "$wheel[test]"
install pandas-3 "$wheel[test]" 'pandas>=3'
install oldest "$wheel[all]" pytest pytest-xdist "${oldest[@]}"
for name in plain newest pandas-3 oldest; do
  "$name/bin/crossfill" demo
  "$name/bin/python" -m pytest -q -n auto --maxprocesses 4 --dist worksteal unpacked/tests
done

install from-git -Ccmake.define.CROSSFILL_VARIANTS=native "git+file://$project"
from-git/bin/crossfill demo
