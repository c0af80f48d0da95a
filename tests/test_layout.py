import ast
import re
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parent.parent
LAYERS = [
    "cli",
    "api",
    "pipelines",
    "transforms",
    "server",
    "tables",
    "storage",
    "schemas",
    "protocols",
    "mechanisms",
]


def imports(layer):
    for file in (ROOT / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from ((file, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module == "ldp_kmeans":
                yield from ((file, f"ldp_kmeans.{alias.name}") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield file, node.module


def layer_of(module):
    folder = [*module.split("."), ""][1]
    return LAYERS.index(folder if folder in LAYERS else "api")


def test_imports_point_down_only():
    upward = [
        (file.relative_to(ROOT).as_posix(), module)
        for rank, layer in enumerate(LAYERS)
        for file, module in imports(layer)
        if module.startswith("ldp_kmeans") and layer_of(module) < rank
    ]
    assert upward == [("api/__main__.py", "ldp_kmeans.cli.main")]


def test_protocols_and_mechanisms_need_numpy_alone():
    used = {module.split(".")[0] for layer in LAYERS[-2:] for _, module in imports(layer)}
    assert "numpy" in used
    assert not used & {"apache_beam", "scipy", "sklearn", "pyarrow", "fastavro", "pathlib"}


def packages(layer):
    return {module.split(".")[0] for _, module in imports(layer)}


def test_every_module_of_transforms_is_beam_code():
    modules = {file for file in (ROOT / "transforms").rglob("*.py") if file.stem != "__init__"}
    using_beam = {file for file, name in imports("transforms") if name.startswith("apache_beam")}
    assert modules == using_beam


def test_the_server_and_the_formats_need_no_beam():
    assert "apache_beam" not in packages("server") | packages("schemas")


def test_a_class_name_means_one_thing():
    homes = defaultdict(list)
    for file in (file for layer in LAYERS for file in (ROOT / layer).rglob("*.py")):
        for name in re.findall(r"^class ([A-Z]\w*)", file.read_text(), re.M):
            homes[name].append(file.relative_to(ROOT).as_posix())
    assert {name: files for name, files in homes.items() if len(files) > 1} == {}
