#!/usr/bin/env python3
"""Prints the registers, spills and instructions of the kernels on an AMD card. No card is needed.

    python scripts/registers.py target/release/tangentflow
    python scripts/registers.py target/release/tangentflow --family vega20 --grids 2048 --kernels

A row gives the largest value among the kernels of one problem; instructions are summed over its
transform kernels. The exit status is 1 if any kernel spills, is invalid or cannot be planned. It needs
Linux, Mesa's Vulkan drivers and spirv-val.
"""

import argparse
import itertools
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from radv import Compiler

GRIDS = [96, 256, 384, 768, 1024, 1536, 2048]
SHIPPED = sorted(path.stem for path in (Path(__file__).resolve().parents[1] / "closures").glob("*.toml"))
CLOSURES = {
    "eddy": 'terms = ["eddy_viscosity"]',
    "all": 'terms = ["eddy_viscosity", "spectral", "gradient"]',
} | {name: f'formula = "{name}"' for name in SHIPPED}
CONFIGURATION = """
problem = "closure"
flow = {{ viscosity = 4e-4, drag = 5e-3, forcing = "cos(4*y)", duration = 0.01{layers} }}
dns = {{ grid = {grid}, dt = 0.001, initial = "sin(x)" }}
les = {{ grid = {grid}, dt = 0.001, cutoff = {cutoff} }}
closure = {{ {closure} }}
control = {{ s_max = 400.0 }}
constraint = [{constraints}]
"""
TWO_LAYERS = (
    ', depths = [1, 4], deformation_radius = 0.1, mean_flow = [1, 0], beta = 1, topography = "cos(x)"'
)
#: These are always planned with two layers.
LAYERED = ["ocean", "ross_symbolic", "jansen_held_pyqg"]
COLUMNS = ["Workgroups", "Threads", "VGPRs", "Spilled", "LDS size", "Instructions"]
ENVIRONMENT = dict(os.environ)


def validate(spirv: Path) -> None:
    """Mesa accepts some invalid modules that another driver may not."""
    if not shutil.which("spirv-val"):
        raise SystemExit("spirv-val is missing; install spirv-tools")
    if subprocess.run(["spirv-val", "--target-env", "vulkan1.1", spirv], check=False).returncode != 0:
        raise SystemExit(f"the SPIR-V of {spirv.stem} is invalid")


def kernels(binary: str, text: str, precision: str, compiler: Compiler) -> dict[str, dict[str, int]]:
    """The statistics of each kernel of a configuration, as planned for 64 KiB of workgroup memory.

    It is empty if the adapter's buffers are too small to plan for."""
    with tempfile.TemporaryDirectory() as folder:
        (case := Path(folder) / "case.toml").write_text(text)
        out = Path(folder) / "kernels"
        options = [f"--out={out}", f"--precision={precision}", "--workgroup-memory=64KiB", "--json"]
        command = [binary, "kernels", str(case), *options]
        listed = subprocess.run(command, capture_output=True, text=True, env=ENVIRONMENT, check=False)
        if "needs a buffer of" in listed.stderr:
            return {}
        if listed.returncode != 0:
            raise SystemExit(listed.stderr)
        table = {}
        for launch in json.loads(listed.stdout)["kernels"]:
            source = (out / f"{launch['name']}.wgsl").read_text()
            bindings = sorted({int(number) for number in re.findall(r"@binding\((\d+)\)", source)})
            validate(spirv := out / f"{launch['name']}.spv")
            found = compiler.statistics(spirv.read_bytes(), bindings)
            # Arrays that the compiler indexes dynamically go to scratch memory too.
            found["Spilled"] = max(found["Spilled VGPRs"], min(found["Scratch size"], 1))
            table[launch["name"]] = found | {"Workgroups": launch["workgroups"], "Threads": launch["threads"]}
        return table


def summary(table: dict[str, dict[str, int]]) -> dict[str, int]:
    transforms = [
        row for name, row in table.items() if re.match("les.*(columns|rows|spread|gather|planes)", name)
    ]
    return {column: max(row[column] for row in table.values()) for column in COLUMNS} | {
        "Workgroups": min(row["Workgroups"] for row in transforms),
        "Instructions": sum(row["Instructions"] for row in transforms),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("binary", nargs="?", default="tangentflow")
    parser.add_argument("--family", default="navi21", help="as RADV_FORCE_FAMILY names it")
    parser.add_argument("--grids", type=int, nargs="+", default=GRIDS)
    parser.add_argument("--precisions", nargs="+", choices=["f64", "f32"], default=["f64", "f32"])
    parser.add_argument("--terms", nargs="+", choices=CLOSURES, default=list(CLOSURES), help="the closures")
    parser.add_argument("--layers", type=int, choices=[1, 2], default=1)
    parser.add_argument("--constraints", type=int, default=1)
    parser.add_argument("--kernels", action="store_true", help="a row for each kernel")
    arguments = parser.parse_args()
    compiler, has_spilled, has_gaps = Compiler(arguments.family), False, False
    print("| Grid | Precision | Closure | Kernel | " + " | ".join(COLUMNS) + " |\n" + "|---" * 10 + "|")
    bands = (f'{{ quantity = "energy", band = [{k}, {k}], equals = "target" }}' for k in itertools.count(1))
    constraints = ", ".join(itertools.islice(bands, arguments.constraints))
    for grid, precision, terms in itertools.product(arguments.grids, arguments.precisions, arguments.terms):
        keys = {"cutoff": (grid - 1) // 3, "closure": CLOSURES[terms], "constraints": constraints}
        keys["layers"] = TWO_LAYERS if arguments.layers == 2 or terms in LAYERED else ""
        table = kernels(arguments.binary, CONFIGURATION.format(grid=grid, **keys), precision, compiler)
        if not table:
            print(f"not checked: {terms} at {grid}² in {precision} needs larger buffers", file=sys.stderr)
            has_gaps = True
            continue
        has_spilled |= any(row["Spilled"] for row in table.values())
        for name, row in (table if arguments.kernels else {"all": summary(table)}).items():
            cells = [f"{grid}²", precision, terms, name, *(row[column] for column in COLUMNS)]
            print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    if has_spilled:
        raise SystemExit("a kernel spills")
    if has_gaps:
        raise SystemExit("no kernel spills, but the rest takes an adapter that allows larger buffers")


if __name__ == "__main__":
    main()
