"""What a release has offered is still there. public.txt was made from the released code."""

import doctest
import re

import pytest

from tests.interface import names

MANUAL = names.CHECKOUT / "docs"


@pytest.fixture(scope="module")
def found():
    return names.in_the_code()


def test_nothing_public_has_gone(found):
    gone = names.as_text(names.promised() - found)
    assert not gone, f"users rely on these, so bring them back:\n{gone}"


def test_everything_public_is_listed(found):
    new = names.as_text(found - names.listed())
    assert not new, f"to promise these for good, run python -m tests.interface.names --add:\n{new}"


def test_every_measurement_has_its_fields_listed(found):
    measurements = {word for subject, word in found if subject == "InfluxDB measurement"}
    assert {f"InfluxDB {one}" for one in measurements} <= {subject for subject, _ in found}


def test_the_manual_has_every_variable():
    variables = {word for subject, word in names.listed() if subject == "variable"}
    assert variables <= set(re.findall(r"WELLTALLY_\w+", (MANUAL / "commands.md").read_text()))


def test_the_manual_lists_the_python_names():
    rows = re.findall(r"^\| `(\w+)` \|.*?\|(.*)$", (MANUAL / "python.md").read_text(), re.M)
    written = {(f"python {name}", word) for name, row in rows for word in re.findall(r"\w+", row)}
    subjects = {f"python {name}" for name in names.MODULES.split()}
    assert written == {name for name in names.listed() if name[0] in subjects}


def test_the_python_example():
    """Its figures are our own output; the fluids library gives 0.03 % less by ISO 5167."""
    [text] = re.findall(r"```pycon\n(.*?)```", (MANUAL / "python.md").read_text(), re.S)
    example = doctest.DocTestParser().get_doctest(text, {}, "python.md", None, 0)
    assert doctest.DocTestRunner().run(example) == (0, len(example.examples))
