"""Imports go one way, as docs/architecture.md says."""

import ast
import graphlib
import subprocess
import sys
from collections import Counter, defaultdict
from pathlib import Path

import skmultitest

PACKAGE = Path(skmultitest.__file__).parent
# From the bottom up. A module imports from its own layer, or from one below.
LAYERS = [
    "_shared _methods",
    "_data _family",
    "_side_inputs",
    "_rules _pi0",
    "_results",
    "_controllers",
    "_counts _resampling _selection _diagnose _tools datasets metrics scores testing",
    "io plotting",
    "_study",
    "_cli __main__",
]
IO_LAYERS = [
    "_cells",
    "_bytes",
    "_formats",
    "_columns",
    "_families _grid _grid_numbers",
    "_output _grid_study _data_matrix _data_scale _sets _pvalues",
    "_command",
]
BARRED = {"_rules": {"dask", "pandas"}, "_pi0": {"dask", "pandas"}, "_controllers": {"dask"}}
FILES = {
    tuple(
        part for part in file.relative_to(PACKAGE).with_suffix("").parts if part != "__init__"
    ): file
    for file in sorted(PACKAGE.rglob("*.py"))
}


TREES = {module: ast.parse(file.read_bytes()) for module, file in FILES.items() if module}


def imports_of(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ((*node.module.split("."), alias.name) for alias in node.names)


IMPORTS = {module: list(imports_of(tree)) for module, tree in TREES.items()}


def own_imports(module):
    """Yield the modules of the package that one imports. The package itself is ()."""
    for library, *path in IMPORTS[module]:
        if library == "skmultitest":
            yield tuple(path if tuple(path) in FILES else path[:-1])


def height(name, layers):
    [found] = [number for number, names in enumerate(layers) if name in names.split()]
    return found


def goes_up(module, target):
    if module[0] == "io" and target[:1] == ("io",) and len(module) > 1:
        return len(target) == 1 or height(target[1], IO_LAYERS) > height(module[1], IO_LAYERS)
    # What the package exports is loaded on demand, and reaches up to the tools.
    return height(target[0] if target else "_tools", LAYERS) > height(module[0], LAYERS)


def test_imports_go_down_the_layers():
    wrong = [
        (module, target)
        for module in IMPORTS
        for target in own_imports(module)
        if goes_up(module, target)
    ]
    assert wrong == []


def test_no_files_import_each_other_in_a_circle():
    graph = {module: set(own_imports(module)) for module in IMPORTS}
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(graph)


def test_other_libraries_are_used_by_their_public_names_and_in_their_layers():
    wrong = [
        (module, library, path)
        for module, imports in IMPORTS.items()
        for library, *path in imports
        if library in BARRED.get(module[0], ())
        or (library != "skmultitest" and any(part.startswith("_") for part in path))
    ]
    assert wrong == []


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


def is_call_of(node, *functions):
    return isinstance(node, ast.Call) and getattr(node.func, "id", None) in functions


def private_members(tree):
    """Return the private names that a file gives to members, and those that it uses on others."""
    given, used = set(), set()
    for node in ast.walk(tree):
        match node:
            case ast.ClassDef(body=body):
                for statement in body:
                    targets = getattr(statement, "targets", [getattr(statement, "target", None)])
                    given |= {getattr(target, "id", "") for target in targets}
                    given.add(getattr(statement, "name", ""))
            case ast.Attribute(value=ast.Name(id="self" | "cls")):
                if isinstance(node.ctx, ast.Store):
                    given.add(node.attr)
            case ast.Attribute(value=owner) if not is_call_of(owner, "super"):
                used.add(node.attr)
            case ast.Call(args=[_, ast.Constant(name), *_]) if is_call_of(node, "getattr"):
                used.add(name)
            case ast.Subscript(value=owner, slice=ast.Constant(name)) if is_call_of(owner, "vars"):
                (given if isinstance(node.ctx, ast.Store) else used).add(name)
    return set(filter(is_private, given)), set(filter(is_private, used))


def reads_of_foreign_members(trees):
    """Return each (module, member) where no file of the module's package defines the member."""
    found = {module: private_members(tree) for module, tree in trees.items()}
    given_by = defaultdict(lambda: {"_asdict", "_fields", "_replace"})  # public, of named tuples
    for module, (given, _) in found.items():
        given_by[module[0]] |= given
    return [
        (module, name)
        for module, (_, used) in found.items()
        for name in sorted(used - given_by[module[0]])
    ]


def test_no_package_reads_the_private_members_of_another():
    spy = ast.parse("fitted._result(), getattr(fitted, '_facts')")
    wrong = reads_of_foreign_members({**TREES, ("_cli", "spy"): spy})
    assert wrong == [(("_cli", "spy"), "_facts"), (("_cli", "spy"), "_result")]


def test_no_private_name_is_imported_from_another_package():
    wrong = [
        (module, path)
        for module, imports in IMPORTS.items()
        for library, *path in imports
        if library == "skmultitest"
        and any(map(is_private, path[1:][-1:]))
        and tuple(path) not in FILES
        and path[0] != module[0]
    ]
    assert wrong == []


def test_no_two_classes_have_one_name():
    names = Counter(
        node.name
        for tree in TREES.values()
        for node in tree.body
        if isinstance(node, ast.ClassDef) and not is_private(node.name)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_the_core_loads_no_extra():
    script = (
        "import sys, skmultitest; from skmultitest import *; skmultitest.plotting, skmultitest.io;"
        "NSEController().fit([0.01, 0.9]);"
        "print({'dask', 'matplotlib', 'openpyxl', 'statsmodels'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
