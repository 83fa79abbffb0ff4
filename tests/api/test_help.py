"""What a newcomer is told: by `help`, by `--help` and by a type checker."""

import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import gpu_garch as gg
from gpu_garch.cli.commands import COMMON_FLAGS, EXAMPLES, app

FUNCTIONS = [name for name in gg.__all__ if inspect.isfunction(getattr(gg, name))]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_explains_its_arguments_and_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    function = getattr(gg, name)
    assert all(f"\n{argument}\n    " in function.__doc__ for argument in inspect.signature(function).parameters)
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(function.__doc__, {}, name, None, 0))
    assert outcome.attempted > 1 and not outcome.failed


@pytest.mark.parametrize("command", EXAMPLES)
def test_a_commands_help_begins_with_examples_and_a_few_flags(command):
    text = CliRunner().invoke(app, [command, "--help"]).output
    sections = dict(zip(*[iter(re.split(r"(?m)^([A-Z][\w ]+):\n", text)[1:])] * 2))
    flags = {title: re.findall(r"(?m)^  (?:-\w, )?(--[\w-]+)", section) for title, section in sections.items()}
    assert len(flags["Most used"]) == len(COMMON_FLAGS[command].split()) and max(map(len, flags.values())) <= 12
    assert "{" not in text.partition("\n")[0]
    arguments = re.findall(r"(?m)^  \S.*(?:\n   .*)*", sections.get("Arguments", ""))
    assert all(re.search(r"\S\s\s+[A-Za-z]", row) for row in arguments), "an argument has no help"
    assert set(re.findall(r"--[\w-]+", sections["Examples"])) <= {flag for group in flags.values() for flag in group}


@pytest.mark.slow
def test_a_type_checker_tells_right_calls_from_wrong_ones(tmp_path):
    right = [
        "gg.load('fit.h5').forecast()",
        "gg.backtest(np.zeros(9), ['garch', 'ewma'], side='short', windows='all', levels=0.01, first=date.today())",
        "gg.forecast({'a': [0.1, 0.2]}, weights={'a': 1}, horizon=[1, 10]).report(Path('page.html'))",
        "gg.fit(Path('prices.csv'), fixed={'nu': 8}, priors='weak').forecast(levels=np.array([0.01]))",
    ]
    wrong = ["gg.backtest(3)", "gg.backtest([0.1], 4.5)", "gg.backtest([0.1], side='shrot')", "gg.backtets([0.1])"]
    wrong += ["gg.load('run.h5', kind=gg.Backtest).forecast()"]
    first = "import numpy as np, gpu_garch as gg; from datetime import date; from pathlib import Path"
    (program := tmp_path / "program.py").write_text("\n".join([first, *right, *wrong]))
    done = subprocess.run(
        [sys.executable, "-m", "mypy", program], cwd=Path(__file__).parents[2], capture_output=True, text=True
    )
    lines = {int(line) for line in re.findall(r"program.py:(\d+): error", done.stdout)}
    assert lines == set(range(2 + len(right), 2 + len(right) + len(wrong))), done.stdout
