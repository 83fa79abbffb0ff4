"""Tables as LaTeX. They are also typeset, where pdflatex is installed."""

import re
import shutil
import subprocess

import pandas as pd
import pytest

import gpu_garch as gg
from cases import cli, garch_returns
from gpu_garch.reporting.pages.document import Section
from gpu_garch.reporting.tables.latex import as_latex, escaped
from gpu_garch.reporting.text import with_error

HOSTILE = "[S&P]_500 100% #1 {x} $^~\\input{secret} -- <é|日>\n\\end{table}"
RETURNS = garch_returns(300)


@pytest.fixture(scope="module")
def table():
    return gg.compare({HOSTILE: RETURNS, "small": RETURNS / 1000, "short": RETURNS[:9]}, ["garch", "garch+t"])


def rows_of(text):
    return [line.removesuffix(r" \\").split(" & ") for line in text.splitlines() if line.endswith(r"\\")]


def test_every_special_character_is_escaped():
    assert escaped("a_b & 5% #1 {x} $^~\\ [*] <|> a--b\n") == (
        r"a\_b \& 5\% \#1 \{x\} \$\textasciicircum{}\textasciitilde{}\textbackslash{} {[}{*}{]} $<$$|$$>$ a-{}-b"
        r"\textbackslash{}n"
    )


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(0.09639, 0.009316, "0.0964 (0.0093)"), (-7.106, 0.63, "-7.11 (0.63)"), (1234.5, 250, "1234 (250)"),
     (1.0449e-6, 2.34e-7, "1.04e-06 (2.3e-07)"), (8.0, 0.0, "8")],
)  # fmt: skip
def test_an_estimate_has_the_digits_of_its_error(value, error, text):
    assert with_error(value, error) == text


def test_a_comparison_gives_each_series_table_of_mean_and_sd(table, tmp_path):
    table.report(tmp_path / "table.tex")
    text = (tmp_path / "table.tex").read_text()
    first = {row[0]: row[1:] for row in rows_of(text.split(r"\end{table}")[0])}
    nu = table.estimates().query("parameter == 'nu'").iloc[0]
    assert first["parameter"] == ["garch+normal", "garch+t"] and first[r"$\nu$"][0] == ""
    assert [float(part) for part in re.findall(r"[\d.]+", first[r"$\nu$"][1])] == pytest.approx(
        [nu["mean"], nu["sd"]], rel=0.05
    )
    assert first["maximum log L"][1] == f"$-${-table['loglik'][HOSTILE, 'garch+t']:.1f}"
    assert text.count(r"\toprule") == text.count(r"\bottomrule") == text.count(r"\end{table}") == 4
    assert r"\input" not in text and r"\times10^{-" in text and "4 of 6 fits are ok" in text.split(r"\parbox")[1]


def test_a_large_table_is_cut_and_loses_no_cell():
    cells = pd.DataFrame({f"column {k}": [f"{1000 * k + row}" for row in range(100)] for k in range(1, 30)})
    text = as_latex([Section("Large", cells.rename_axis("model").reset_index())])
    shown = [cell for row in rows_of(text) if row[0] != "model" for cell in row[1:]]
    assert sorted(shown) == sorted(cells.to_numpy().ravel()) and text.count(r"\toprule") > 6


def test_the_command_line_prints_and_writes_the_same_tables(tmp_path):
    pd.Series(RETURNS, name="return").to_csv(data := tmp_path / "returns.csv", index=False)
    options = ["--prior", "weak", "--prior", "beta=beta(20,2)", "--format", "latex", "--out", tmp_path / "fit.tex"]
    printed = cli("fit", data, "garch+t", *options).stdout
    assert printed == (tmp_path / "fit.tex").read_text() and rows_of(printed)[0][:2] == ["parameter", "mean (sd)"]
    assert "beta(a=20.0, b=2.0, loc=0.0, scale=1.0), and otherwise weak" in printed


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex, which is too large for CI to install")
def test_pdflatex_typesets_every_kind_of_table(table, tmp_path):
    results = [
        table,
        gg.maximize(RETURNS, "garch+t"),
        gg.backtest({HOSTILE: RETURNS, "b": RETURNS}, "ewma", windows=99),
    ]
    for number, result in enumerate(results):
        result.report(tmp_path / f"{number}.tex")
    body = "".join(rf"\input{{{number}}}" for number in range(len(results)))
    (tmp_path / "main.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "main.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0 and (tmp_path / "main.pdf").exists(), done.stdout
