#!/usr/bin/env bash
# Runs every lint and every test. On Debian and Ubuntu it first installs what they need.
# `test.sh quick` runs only the Rust tests of the jobs and the readers, on the CPU.
set -euo pipefail
source "$(dirname "$0")/setup.sh"

target="${CARGO_TARGET_DIR:-target}"
missing=()
command -v mpirun >/dev/null && command -v mpicc >/dev/null || missing+=(libopenmpi-dev openmpi-bin)
python3 -c 'import ensurepip' 2>/dev/null || missing+=(python3-venv)
if command -v dpkg >/dev/null; then
    # The mpi crate generates its bindings with libclang.
    for package in libopenmpi-dev libclang-dev pkg-config; do
        dpkg -s "$package" >/dev/null 2>&1 || missing+=("$package")
    done
fi
[ ${#missing[@]} -eq 0 ] || install_packages "${missing[@]}"

python="$target/venv/bin"
[ -x "$python/pip" ] || python3 -m venv "$target/venv"
"$python/pip" install --quiet --disable-pip-version-check -r tests/python/requirements.txt

# The Python package's library is built with the rest, so that they share their dependencies.
export PYO3_PYTHON="$(cd "$python" && pwd)/python" PYO3_BUILD_EXTENSION_MODULE=1

if [ "${1:-}" = quick ]; then
    # The flags are those of the whole run, so that nothing else is built again.
    TANGENTFLOW_SKIP_GPU_TESTS=1 exec cargo test --locked --workspace --all-features --lib --test cli -- --skip standard_problems
fi

cargo fmt --all --check
"$python/ruff" check --no-cache
"$python/ruff" format --check --no-cache scripts tests python examples
"$python/mypy" --cache-dir "$target/mypy" scripts python/tangentflow examples
cargo clippy --locked --workspace --all-targets --all-features -- -D warnings
cargo clippy --locked --workspace --all-targets -- -D warnings

cargo build --locked --workspace --all-features --lib --bins --tests
for library in "$target"/debug/libtangentflow_native.{so,dylib}; do
    [ ! -f "$library" ] || install "$library" python/tangentflow/_native.abi3.so
done
if [ -z "${TANGENTFLOW_SKIP_GPU_TESTS:-}" ] && [[ "$("$target/debug/tangentflow" devices)" == "No GPU"* ]]; then
    install_packages mesa-vulkan-drivers libvulkan1
fi
# Mesa complains on standard error if this is unset.
export XDG_RUNTIME_DIR="${XDG_RUNTIME_DIR:-/nonexistent}"
if [ -z "${TANGENTFLOW_SKIP_GPU_TESTS:-}" ] && compgen -G "/usr/share/vulkan/icd.d/radeon_icd*.json" >/dev/null; then
    command -v spirv-val >/dev/null || install_packages spirv-tools
    "$python/python" -B scripts/registers.py "$target/debug/tangentflow" --grids 96 768 1024 1536 --terms eddy all
    "$python/python" -B scripts/registers.py "$target/debug/tangentflow" --grids 1024 --precisions f64 --terms recommended
else
    echo "Not checking the kernels for spills, which takes Mesa's RADV driver and an adapter" >&2
fi

# pytest keeps only one core busy, so it runs beside the Rust tests.
set -m # Without job control, a background job would ignore the Ctrl-C that one test sends.
TANGENTFLOW_BINARY="$target/debug/tangentflow" "$python/python" -B -m pytest --quiet </dev/null >"$target/pytest.log" 2>&1 &
pytest=$!
set +m
trap 'kill -- -$pytest 2>/dev/null || true' EXIT
cargo test --locked --workspace --all-features
[ -z "${TANGENTFLOW_DATA:-}" ] || cargo test --locked --workspace --all-features --test cli -- --ignored published_data
status=0
wait $pytest || status=$?
cat "$target/pytest.log"
exit $status
