#!/usr/bin/env bash
# Builds tangentflow and optimises a small closure, with or without a GPU. Arguments go to `run`.
set -euo pipefail
source "$(dirname "$0")/setup.sh"

cargo run --release --locked -- run configs/closure-quick.toml --out runs/quick --resume "$@"
