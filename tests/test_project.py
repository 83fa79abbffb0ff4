"""The docs' commands, the experiments' small modes, the calibration check and the wheel."""

import ast
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import calibration
import gpu_garch as gg
import guides
from cases import python
from garch_kernels.equations import EQUATIONS

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("page", guides.PAGES, ids=lambda page: page.name)
def test_the_manuals_commands_run_and_print_what_it_shows(page, tmp_path):
    """But for the digits, which may differ on another processor."""
    shown, printed = (re.findall("[A-Za-z]+", text) for text in (page.read_text(), guides.refreshed(page, tmp_path)))
    assert shown == printed and "```text" in page.read_text()


def test_the_manuals_links_lead_somewhere():
    for page in (ROOT / "README.md", ROOT / "experiments" / "README.md", *(ROOT / "docs").rglob("*.md")):
        for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text()):
            target = page.parent / file if file else page
            headings = re.findall("(?m)^#+ (.*)", target.read_text()) if anchor else []
            anchors = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
            assert target.exists() and (not anchor or anchor in anchors), (page.name, file, anchor)


def test_the_files_that_the_architecture_names_exist():
    named = re.findall(r"`(\w+/[\w/]+\.py)`", (ROOT / "docs" / "architecture.md").read_text())
    homes = (ROOT, ROOT / "gpu_garch", ROOT / "kernels" / "garch_kernels")
    assert named and [name for name in named if not any((home / name).exists() for home in homes)] == []


def test_the_readmes_python_runs():
    (code,) = blocks("README.md", "python")
    assert "VaR" in python(code)


def test_ci_calls_the_readmes_test_command():
    (command,) = [line for block in blocks("README.md", "sh") for line in block.splitlines() if "pytest" in line]
    assert command in (ROOT / ".ci" / "run").read_text()


def test_every_public_name_is_documented():
    manual = (ROOT / "docs" / "python.md").read_text()
    assert [name for name in gg.__all__ if f"`{name}" not in manual or getattr(gg, name) is None] == []


@pytest.mark.parametrize(
    ("script", "printed"),
    [
        ("garch_x_2023", "Table 8"),
        ("transformed_returns_2021", "Table 7"),
        ("lagged_variance_2021", "Table VI"),
        ("tukey_2019", "Table 6"),
        ("box_cox_2000", "LM test"),
        ("misses", "implies"),
        ("burn_in", "error of mean"),
        ("forecast_quality", "lower in"),
        ("learn_prior", "exog"),
        ("overlap", "as if daily"),
        ("verdicts", "planted reason"),
        ("portfolios", "equally weighted"),
        ("peer_maxima", "from theirs"),
        ("monte_carlo_error", "importance"),
        ("benchmark", "arch / ours"),
    ],
)
def test_each_experiment_has_a_small_mode(script, printed):
    done = subprocess.run(
        [sys.executable, ROOT / "experiments" / f"{script}.py", "--small"], capture_output=True, text=True
    )
    assert done.returncode == 0 and printed in done.stdout, done.stderr


def test_the_gpu_hosts_share_ends_with_its_four_figures(program):
    program("g++")
    done = subprocess.run(
        [sys.executable, ROOT / "experiments" / "gpu_host.py", "4", "100"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    words = done.stdout.splitlines()[-1].split()
    figures = dict(zip(words[::2], map(float, words[1::2])))
    assert list(figures) == ["ceiling", "launches", "bytes_a_window", "difference"]
    assert 5600 < figures["bytes_a_window"] < 12_000 and figures["difference"] < 1e-9


def test_the_samplers_are_calibrated_and_planted_faults_are_not():
    importance, mixture, arwm, *faulty = calibration.check("garch+t", 252, 400, calibration.SOUND + calibration.FAULTY)
    assert min(importance, mixture, arwm) > 1e-3 > max(faulty)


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
