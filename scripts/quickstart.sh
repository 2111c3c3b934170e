#!/usr/bin/env bash
# Builds tangentflow and trains and scores a small closure, with or without a GPU. Arguments go to `run`.
set -euo pipefail
source "$(dirname "$0")/setup.sh"

cargo run --release --locked -- run configs/closure-first.toml --out runs/first --resume "$@"
