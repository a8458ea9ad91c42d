"""The docs match the product, and their examples run."""

import json
import re
from contextlib import closing
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from tests.support.cli_reference import cli_reference
from tests.support.examples.blocks import Example, examples_of, missing_lines
from tests.support.examples.sandbox import Sandbox

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text()


def test_the_cli_reference_is_current():
    assert page("cli.md") == cli_reference()


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", path.read_text()):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    assert path.name == "README.md" or f"docs/{path.name}" in PAGES[0].read_text()


@pytest.fixture(scope="module")
def sandbox(tmp_path_factory):
    with closing(Sandbox(tmp_path_factory.mktemp("home"))) as made:
        yield made


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_the_examples_run_as_written_and_print_what_is_quoted(path, sandbox):
    with sandbox.page() as run:
        for example in examples_of(path.read_text()):
            print(f"{path.name}, line {example.line}")
            output = run(example)
            assert not missing_lines(example.quoted, output), output


def test_every_route_is_documented(sandbox):
    with sandbox.page() as run:
        code = 'curl -sf -H "Authorization: Bearer $RTA_ONLINE_TOKEN" $RTA_ONLINE_URL/openapi.json'
        schema = json.loads(run(Example("sh", code, 0)))
    for path, methods in schema["paths"].items():
        route = re.sub(r"^/api/v1(/(runs|groups)/\{\w+\}(?=/))?", "", path)
        assert all(f"`{method.upper()} {route}`" in page("api.md") for method in methods), path


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("```sh\nrta-online analyze ~/nowhere\n```", "exited 2"),
        ("```sh\ntrue\nfalse | cat\n```", "exited 1"),
        ("```console\n$ echo 0.198\n0.040\n```", "stale"),
        ("```python\nprint(1)\nprint(2)\n```\n\n```text\n2\n1\n```", "stale"),
        ("<!-- not run: too slow -->\n```sh\ntrue\n```", "the reason must be"),
        ("```sh\necho python -m tests.validation\n```", "as not run"),
        ("```\nrta-online status\n```", "belongs in an sh"),
    ],
)
def test_a_broken_example_is_noticed(sandbox, text, fault):
    with sandbox.page() as run, pytest.raises(AssertionError, match=fault):
        for example in examples_of(text):
            assert not missing_lines(example.quoted, run(example)), "stale"


def test_the_notebook_runs_and_shows_its_results(tmp_path):
    notebook = nbformat.read(ROOT / "docs/walkthrough.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [output.get("data", {}) for output in outputs]
    assert sum("image/png" in data for data in shown) >= 2
    assert any("Numbers to publish" in data.get("text/html", "") for data in shown)
    assert not [output for output in outputs if output.get("name") == "stderr"]
