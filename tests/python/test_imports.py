"""Imports run one way: no source file depends on itself through others."""

import graphlib
import re

import pytest
from conftest import ROOT

#: Cargo itself refuses a circle of crates.
CRATES = [ROOT, *sorted((ROOT / "crates").iterdir())]


def modules_of(crate):
    """The text of each module, by its path."""
    sources = {
        path.relative_to(crate / "src").with_suffix("").parts: path.read_text().split("\nmod tests {")[0]
        for path in (crate / "src").rglob("*.rs")
        if path.stem not in ("tests", "standard_problems", "main", "allocator")
        and path.parent.name != "tests"
    }
    return {
        name[:-1] if name[-1] in ("mod", "lib") else name: re.sub(r"//.*", "", text)
        for name, text in sources.items()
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


def is_own(modules, module, path):
    return path[0] in ("crate", "super", "self") or (*module, path[0]) in modules


def home(modules, path):
    """The module that defines what `path` names, looking through re-exports. None for another crate's."""
    module = next(path[:length] for length in range(len(path), -1, -1) if path[:length] in modules)
    for tree in re.findall(r"\buse ([^;]+);", modules[module]):
        for used in expanded(re.sub(r"[\w:]+ as ", "", tree)):
            if path[len(module) :][:1] == used[-1:] and absolute(module, used) != path[: len(module) + 1]:
                return home(modules, absolute(module, used)) if is_own(modules, module, used) else None
    return module or None


def imports(modules, module):
    text = modules[module]
    paths = [path for tree in re.findall(r"\buse ([^;]+);", text) for path in expanded(tree)]
    paths += [
        tuple(path.split("::"))
        for path in re.findall(r"(?<![\w:$])\w+(?:::\w+)+", re.sub(r"\buse [^;]+;", "", text))
    ]
    own = [path for path in paths if is_own(modules, module, path)]
    return {home(modules, absolute(module, path)) for path in own} - {module, None}


@pytest.mark.parametrize("crate", CRATES, ids=lambda crate: crate.name)
def test_no_import_is_part_of_a_circle(crate):
    modules = modules_of(crate)
    graph = {module: imports(modules, module) for module in modules}
    assert crate.name != "solver" or ("closure", "stepper") in graph["closure", "solver"]
    graphlib.TopologicalSorter(graph).prepare()
