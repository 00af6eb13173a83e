"""The shape of the code: imports point one way, and every notice is in the manual."""

import ast
import graphlib
import re

from bremsfit.notice_codes import MEANINGS

from conftest import ROOT

SOURCE = ROOT / "src/bremsfit"
TREES = {
    ".".join(path.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text("utf-8")
    )
    for path in SOURCE.rglob("*.py")
}


def imports_of(tree):
    """Yield the modules that a module imports, wherever it does so."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "bremsfit":
            home = node.module.removeprefix("bremsfit").lstrip(".")
            for name in (f"{home}.{alias.name}".lstrip(".") for alias in node.names):
                yield name if name in TREES else home or "_version"


IMPORTS = {name: set(imports_of(tree)) for name, tree in TREES.items() if not name.startswith("__")}


def test_no_import_runs_in_a_circle():
    assert len([*graphlib.TopologicalSorter(IMPORTS).static_order()]) >= len(IMPORTS)


def test_imports_point_only_up_the_map():
    rows = re.findall(r"(?m)^\| (`.*?) \|", (ROOT / "docs/contributing.md").read_text("utf-8"))
    order = ["_version", *(name for row in rows for name in re.findall(r"`(\w+)/?`", row))]
    for name, imported in IMPORTS.items():
        place = order.index(name.split(".")[0])
        assert not [other for other in imported if order.index(other.split(".")[0]) > place], name


def test_the_manual_lists_the_code_of_every_notice_and_no_other():
    calls = (
        node for tree in TREES.values() for node in ast.walk(tree) if isinstance(node, ast.Call)
    )
    made = [
        call.args[0] for call in calls if getattr(call.func, "id", "") == "Notice" and call.args
    ]
    listed = [code for meanings in MEANINGS.values() for code in meanings]
    assert {code.value for code in made if isinstance(code, ast.Constant)} == {*listed}
