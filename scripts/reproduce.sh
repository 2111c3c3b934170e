#!/usr/bin/env bash
# Repeats the paper's experiments into runs/paper. docs/paper.md discusses each.
# Usage: scripts/reproduce.sh [heat-kappa] [closure-kappa] [1] [2] [3]; the default is all of them.
set -euo pipefail
cd "$(dirname "$0")/.."

tangentflow="${TANGENTFLOW:-tangentflow}"
out=runs/paper

heat_kappa() {
    for steps in "0.01 0.001" "0.01 0.0001" "0.001 0.001" "0.001 0.0001"; do
        read -r dx dt <<<"$steps"
        "$tangentflow" check configs/paper-2b.toml --set "rod.dx=$dx" --set "rod.dt=$dt" \
            --out "$out/heat-kappa/Δx=$dx, Δt=$dt" --overwrite
    done
    "$tangentflow" check configs/heat-2b.toml --out "$out/heat-kappa/discrete" --overwrite
    "$tangentflow" report "$out"/heat-kappa/*/ --out "$out/figure-3"
}

closure_kappa() {
    # The paper perturbs ν by Leith's closure, and by exp(−2s/30); here φ′ = ν′ / (η³√s + ν₀).
    local directions=("Leith 1e-3" "exp 1e-3*exp(-40*sigma)/((pi/4)^3*sqrt(600*sigma)+0.01)")
    for dt in 0.04 0.01; do
        for named in "${directions[@]}"; do
            read -r name direction <<<"$named"
            "$tangentflow" check configs/paper-3b.toml --set "les.dt=$dt" --set control.initial=1e-3 \
                --set control.s_max=600 --set "check.direction=$direction" --set check.tolerance=1 \
                --out "$out/closure-kappa/$name, Δt=$dt" --overwrite
        done
    done
    "$tangentflow" report "$out"/closure-kappa/*/ --out "$out/figure-4"
}

problem() {
    "$tangentflow" run "configs/paper-${1}a.toml" --out "$out/$1.A" --resume
    "$tangentflow" run "configs/paper-${1}b.toml" --out "$out/$1.B" --resume
    "$tangentflow" report "$out/$1.A" "$out/$1.B" --out "$out/problem-$1"
}

[ $# -gt 0 ] || set -- heat-kappa closure-kappa 1 2 3
for experiment in "$@"; do
    case "$experiment" in
        heat-kappa) heat_kappa ;;
        closure-kappa) closure_kappa ;;
        1 | 2 | 3) problem "$experiment" ;;
        *) echo "There is no experiment $experiment; choose from heat-kappa closure-kappa 1 2 3" >&2 && exit 2 ;;
    esac
done
