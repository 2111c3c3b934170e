#!/usr/bin/env bash
# Type-checks the code for Windows, macOS and ARM Linux, from an x86 Linux machine that has micromamba.
# `foreign.sh neon` instead runs the solver's tests on the NEON kernels, under QEMU.
set -euo pipefail
source "$(dirname "$0")/setup.sh"

# conda-forge has all three standard libraries for this release.
release=1.94.0
systems=(x86_64-pc-windows-msvc aarch64-apple-darwin aarch64-unknown-linux-gnu)
folder="$(realpath -m "${CARGO_TARGET_DIR:-target}/foreign")"
if [ ! -x "$folder/rust/bin/cargo" ]; then
    if ! command -v micromamba >/dev/null; then
        echo "Please install micromamba, which fetches Rust's libraries for the other systems from conda-forge" >&2
        exit 1
    fi
    packages=(rust "${systems[@]/#/rust-std-}")
    micromamba create --yes --quiet --prefix "$folder/rust" --channel conda-forge "${packages[@]/%/=$release}"
fi
export RUSTC="$folder/rust/bin/rustc" CARGO_TARGET_DIR="$folder/target"

if [ "${1:-}" = neon ]; then
    command -v qemu-aarch64 >/dev/null && command -v aarch64-linux-gnu-gcc >/dev/null ||
        install_packages qemu-user gcc-aarch64-linux-gnu libc6-dev-arm64-cross
    export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
    export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -L /usr/aarch64-linux-gnu"
    # The climate's tests use no kernel, and would take longest.
    TANGENTFLOW_SKIP_GPU_TESTS=1 exec "$folder/rust/bin/cargo" test --locked --target aarch64-unknown-linux-gnu \
        --package tangentflow-solver --no-fail-fast -- --skip climate::
fi

# A dependency builds a little C, which would take each system's own tools. A check links nothing, so empty files do.
cat >"$folder/empty" <<'TOOL'
#!/bin/sh
for argument; do
    case "$argument" in *.o | *.a | *.lib) : >"$(echo "$argument" | sed 's/^-out://; s/^-Fo//')" ;; esac
done
TOOL
chmod +x "$folder/empty"
for system in "${systems[@]}"; do
    TARGET_CC="$folder/empty" TARGET_AR="$folder/empty" PYO3_NO_PYTHON=1 \
        "$folder/rust/bin/cargo" check --locked --workspace --target "$system"
done
