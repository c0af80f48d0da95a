"""Each test needs an interpreter that has not loaded Beam yet."""

import subprocess
import sys

from ldp_kmeans.cli.main import main

START = "import sys\nfrom ldp_kmeans.cli import startup\nstartup.beam_options([])\n"
COMPARISONS = """
import collections.abc, typing
from apache_beam.typehints.typehints import is_consistent_with

class Sized(typing.Protocol):
    def __len__(self): ...

hints = [int, bool, str, list, object, None, collections.abc.Hashable, Sized, typing.Literal[1], 5]
for hint in hints:
    for base in hints:
        try:
            print(is_consistent_with(hint, base))
        except Exception as error:
            print(type(error).__name__)
"""


def printed(program, folder=None):
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, cwd=folder
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def test_a_whole_fit_does_without_the_packages_that_were_put_off(tmp_path):
    main(["sample", str(tmp_path)])
    words = "fit visits.parquet --k 4 --epsilon 4 --bounds bounds.json --output out"
    program = (
        f"import sys\nfrom ldp_kmeans.cli.main import main\nassert main({words.split()}) == 0\n"
        "print([name for name in sys.modules if name.startswith(('beartype', 'yaml', 'httplib2'))])"
    )
    assert printed(program, tmp_path)[-1] == "[]"


def test_beam_gets_those_packages_when_it_needs_them_and_so_does_anyone_else():
    program = """
from apache_beam.internal.http_client import get_new_http
from apache_beam.transforms import external
print(external.yaml.dump({"k": 1}).strip())
print(type(get_new_http()).__name__)
import yaml.loader
from beartype.door import TypeHint
print(type(yaml).__name__, TypeHint(bool) < TypeHint(int))
"""
    assert printed(START + program) == ["k: 1", "Http", "module True"]


def test_a_package_can_be_used_while_it_is_put_off():
    program = """
from ldp_kmeans.cli.lean_imports import lean_imports
with lean_imports(has_flags=False):
    import yaml
    print(yaml.safe_load("[1]"))
import sys
print(type(sys.modules["yaml"]).__name__)
"""
    assert printed(program) == ["[1]", "module"]


def test_a_job_with_flags_has_the_real_packages_from_the_start():
    program = """
from apache_beam.internal.http_client import httplib2
print(type(httplib2).__name__, "beartype" in sys.modules)
"""
    assert printed(START.replace("[]", "['--runner=DirectRunner']") + program) == ["module True"]


def test_type_hints_compare_as_in_an_ordinary_beam():
    ordinary = printed(COMPARISONS)
    assert {"True", "False"} <= set(ordinary)
    assert printed(START + COMPARISONS) == ordinary
