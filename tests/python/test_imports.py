"""Imports run one way: no source file depends on itself through others."""

import graphlib
import re

from conftest import ROOT

SOURCES = {
    tuple(path.relative_to(ROOT / "src").with_suffix("").parts): path.read_text().split("\nmod tests {")[0]
    for path in (ROOT / "src").rglob("*.rs")
    if path.stem not in ("tests", "testing", "standard_problems", "main", "allocator")
    and path.parent.name != "tests"
}
MODULES = {
    name[:-1] if name[-1] in ("mod", "lib") else name: re.sub(r"//.*", "", text)
    for name, text in SOURCES.items()
}


def expanded(tree):
    """Each path of a `use` tree."""
    match = re.search(r"([\w:]*)\{([^{}]*)\}", tree)
    if not match:
        return [tuple(path.split("::")) for path in re.findall(r"[\w:]+", tree)]
    items = ",".join(match[1] + item for item in re.findall(r"[\w:]+", match[2]))
    return expanded(tree[: match.start()] + items + tree[match.end() :])


def absolute(module, path):
    if path[0] == "crate":
        return path[1:]
    if path[0] == "super":
        return absolute(module[:-1], path[1:]) if len(path) > 1 else module[:-1]
    return module + tuple(part for part in path if part != "self")


def home(path):
    """The module that defines what `path` names, looking through re-exports."""
    module = next(path[:length] for length in range(len(path), -1, -1) if path[:length] in MODULES)
    for tree in re.findall(r"\buse ([^;]+);", MODULES[module]):
        for used in expanded(tree):
            if path[len(module) :][:1] == used[-1:] and absolute(module, used) != path[: len(module) + 1]:
                return home(absolute(module, used))
    return module


def imports(module):
    text = MODULES[module]
    paths = [path for tree in re.findall(r"\buse ([^;]+);", text) for path in expanded(tree)]
    paths += [
        tuple(path.split("::"))
        for path in re.findall(r"(?<![\w:$])\w+(?:::\w+)+", re.sub(r"\buse [^;]+;", "", text))
    ]
    own = [path for path in paths if path[0] in ("crate", "super", "self") or (*module, path[0]) in MODULES]
    return {home(absolute(module, path)) for path in own} - {module}


def test_no_import_is_part_of_a_circle():
    graph = {module: imports(module) for module in MODULES}
    assert ("closure", "stepper") in graph["closure", "solver"]
    graphlib.TopologicalSorter(graph).prepare()
