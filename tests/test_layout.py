"""The shape of the package. `lint-imports` holds its layers."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
STUDIES = [
    "audit",
    "bench",
    "condition",
    "design",
    "explain",
    "identify",
    "inventory",
    "operability",
]


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


@pytest.fixture(scope="module")
def trees():
    return {module_name(path): ast.parse(path.read_bytes()) for path in ROOT.glob("apcopt/**/*.py")}


@pytest.fixture(scope="module")
def imports(trees):
    """Every import of our own modules, inside functions and under TYPE_CHECKING too."""
    graph = {name: set() for name in trees}
    for name, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{name} has a relative import"
                members = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[name] |= {member if member in trees else node.module for member in members}
    return {name: found & trees.keys() for name, found in graph.items()}


def test_imports_make_no_circle(imports):
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports)


@pytest.mark.parametrize("study", STUDIES)
def test_a_study_has_the_same_first_files(study, trees):
    first = ["model"] * (study != "bench") + ["analysis", "result", "summary", "figures", "command"]
    assert [part for part in first if f"apcopt.studies.{study}.{part}" not in trees] == []


def test_studies_use_only_the_top_of_the_runner(imports):
    top = {
        f"apcopt.solve.{name}"
        for name in ("runner", "solution", "registry", "parallel", "edits", "linear_form")
    }
    found = {
        (name, used)
        for name, uses in imports.items()
        for used in uses
        if name.startswith(("apcopt.studies", "apcopt.controller"))
        and used.startswith("apcopt.solve")
        and used not in top
    }
    assert {pair for pair in found if ".bench." not in pair[0]} == set()


def test_no_two_classes_share_a_name(trees):
    nodes = (node for tree in trees.values() for node in tree.body)
    counts = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []
