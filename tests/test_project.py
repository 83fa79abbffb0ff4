"""The docs' commands and links, the rules of the source, and the wheel."""

import ast
import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

import gpu_garch as gg
import guides
from cases import python
from garch_kernels.equations import EQUATIONS

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def words_and_numbers(text):
    """A number with decimals is allowed one unit in its last digit, which another processor may round the other way."""
    parts = re.split(r"(-?\d+\.\d+)", text)
    numbers = [pytest.approx(float(part), abs=1.5 * 0.1 ** len(part.partition(".")[2])) for part in parts[1::2]]
    return [part.split() for part in parts[::2]], numbers


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=() if page.name == "README.md" else pytest.mark.slow) for page in guides.PAGES],
    ids=lambda page: page.name,
)
def test_the_manuals_commands_print_the_words_and_numbers_that_it_shows(page, tmp_path):
    words, numbers = words_and_numbers(page.read_text())
    printed_words, printed_numbers = words_and_numbers(guides.refreshed(page, tmp_path))
    assert "```text" in page.read_text() and printed_words == words
    assert [number.expected for number in printed_numbers] == numbers


def test_the_manuals_links_lead_somewhere():
    for page in (ROOT / "README.md", ROOT / "experiments" / "README.md", *(ROOT / "docs").rglob("*.md")):
        for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text()):
            target = page.parent / file if file else page
            headings = re.findall("(?m)^#+ (.*)", target.read_text()) if anchor else []
            anchors = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
            assert target.exists() and (not anchor or anchor in anchors), (page.name, file, anchor)


def test_the_files_that_the_architecture_names_exist():
    named = re.findall(r"`(\w+/[\w/]+\.py)`", (ROOT / "docs" / "architecture.md").read_text())
    kernels = ROOT / "kernels" / "garch_kernels"
    homes = (ROOT, ROOT / "gpu_garch", kernels, kernels / "steps")
    assert named and [name for name in named if not any((home / name).exists() for home in homes)] == []


def test_the_readmes_python_runs():
    (code,) = blocks("README.md", "python")
    assert "VaR" in python(code)


def notebook_cells():
    import nbformat

    notebook = nbformat.read(ROOT / "docs" / "colab.ipynb", as_version=4)
    return notebook.cells.pop(0), notebook


@pytest.mark.slow
def test_the_colab_notebook_runs_after_its_first_cell(tmp_path):
    import nbclient

    _, notebook = notebook_cells()
    shown = {
        cell.source.splitlines()[-1]: cell.outputs[-1].get("data", {})
        for cell in nbclient.execute(notebook, cwd=tmp_path).cells
        if cell.get("outputs")
    }
    assert gg.__version__ in shown["checks"]["text/html"] and "image/png" in shown['run.plot("auto")']
    assert "Status: ok" in shown["fit"]["text/plain"] and "psi" in shown["fit"]["text/plain"]
    for name in ("run", "study"):
        assert "Windows: 2,000 ok" in " ".join(shown[name]["text/plain"].split())
    assert "def qgarch" in (tmp_path / "study.html").read_text()


@pytest.mark.parametrize(("program", "extra"), [(None, ""), ("nvidia-smi", r"\[cuda1[23]\]")])
def test_the_colab_notebooks_first_cell_installs_from_its_source(program, extra, monkeypatch):
    def requirement(source):
        code = notebook_cells()[0].source.replace('SOURCE = ""', f"SOURCE = {source!r}")
        exec(code.replace("%pip install -q ", "wanted = f"), names := {})
        return names["wanted"]

    monkeypatch.setattr("shutil.which", lambda _: program)
    for source, address in (("git+file:///repository", "git+file:///repository"), (str(ROOT), ROOT.as_uri())):
        assert re.fullmatch(f"gpu-garch{extra} @ {re.escape(address)}", requirement(source))
    with pytest.raises(ValueError, match="Set SOURCE"):
        requirement("")


def test_ci_calls_the_readmes_test_command():
    (command,) = [line for block in blocks("README.md", "sh") for line in block.splitlines() if "pytest" in line]
    assert command in (ROOT / ".ci" / "run").read_text()


def test_the_manual_gives_the_lowest_versions_that_are_required():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    required = " ".join(project["dependencies"] + project["optional-dependencies"]["cuda12"])
    floors = dict(re.findall(r"([a-z][\w-]*?)(?:-cuda12x|\[cu12\])?>=([\d.]+)", required))
    given = dict(re.findall(r"(?m)^\| ([\w-]+) \| ([\d.]+) \|", (ROOT / "docs" / "install.md").read_text().lower()))
    assert len(given) > 10 and given == {name: floors.get(name) for name in given} | {"python": "3.11"}


def test_every_public_name_is_documented():
    manual = (ROOT / "docs" / "python.md").read_text()
    assert [name for name in gg.__all__ if f"`{name}" not in manual or getattr(gg, name) is None] == []


@pytest.fixture(scope="module")
def source_nodes():
    paths = (*(ROOT / "gpu_garch").rglob("*.py"), *(ROOT / "kernels").rglob("*.py"))
    return {path: list(ast.walk(ast.parse(path.read_text()))) for path in paths}


def test_no_kernel_raises_a_variable_to_a_power(source_nodes):
    """Its last bit would depend on what the process had compiled before, and then be cached. See `squared`."""
    files = [nodes for path, nodes in source_nodes.items() if path.is_relative_to(ROOT / "kernels")]
    functions = [node for nodes in files for node in nodes if isinstance(node, ast.FunctionDef)]
    powers = [
        node for function in functions for node in ast.walk(function) if isinstance(getattr(node, "op", None), ast.Pow)
    ]
    assert powers and [ast.unparse(power) for power in powers if not isinstance(power.left, ast.Constant)] == []


@pytest.mark.parametrize("name", EQUATIONS)
def test_no_code_branches_on_an_equations_name(name, source_nodes):
    """Only its own file has the name as a value. garch is also the default, and `realized` a column of forecasts."""
    holders = []
    for path, nodes in source_nodes.items():
        if name in ("garch", "realized"):
            nodes = [comparator for node in nodes if isinstance(node, ast.Compare) for comparator in node.comparators]
        holders += [path.name for node in nodes if isinstance(node, ast.Constant) and node.value == name]
    assert set(holders) <= {f"{name}.py"}


def test_the_wheel_holds_both_packages_and_their_data(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    names = set(zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist())
    assert {
        "garch_kernels/cuda/scan.cu",
        "gpu_garch/reporting/pages/templates/page.html",
        "gpu_garch/py.typed",
    } <= names
    assert {name.split("/")[0] for name in names if "dist-info" not in name} == {"gpu_garch", "garch_kernels"}
