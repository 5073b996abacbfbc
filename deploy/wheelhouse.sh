#!/usr/bin/env bash
# Gathers the device's wheels for 64-bit ARM, on any computer: deploy/wheelhouse.sh DIR [PYTHON_VERSION...]
set -euo pipefail
out=${1:?usage: wheelhouse.sh DIR [PYTHON_VERSION...]}
shift
pip=("${PYTHON:-python3}" -m pip --quiet --disable-pip-version-check)
platforms=(--platform manylinux2014_aarch64)
for glibc in $(seq 17 36); do  # Bookworm has 2.36
    platforms+=(--platform "manylinux_2_${glibc}_aarch64")
done

rm -f "$out"/rehab_edge-*.whl
"${pip[@]}" wheel --no-deps --wheel-dir "$out" "$(dirname "$0")/.."
for version in "${@:-3.11}"; do
    "${pip[@]}" download --dest "$out" --only-binary :all: --python-version "$version" "${platforms[@]}" "$out"/rehab_edge-*.whl
done
