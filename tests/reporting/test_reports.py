"""Pages, plots and notebook tables."""

import html
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import gpu_garch as gg
from cases import cli, garch_returns
from gpu_garch.reporting.findings import tally
from gpu_garch.reporting.plots import risk_plots

NAME = "<script>console.error(1)</script>$x^$"


@pytest.fixture(scope="module")
def run(sp500):
    return gg.backtest(sp500[-700:].rename(NAME), ["garch+t", "historical"], windows=100)


def test_a_page_loads_with_no_error_no_request_and_names_as_text(run, tmp_path, program):
    from playwright.sync_api import sync_playwright

    run.report(tmp_path / "page.html")
    problems, requests = [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(
            executable_path=program("chromium", "chromium-browser", "google-chrome")
        ).new_page()
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.set_viewport_size({"width": 390, "height": 700})
        page.goto((tmp_path / "page.html").as_uri())
        assert NAME in page.inner_text("h1") and page.locator("script").count() == 0
        assert page.evaluate(
            "document.images.length > 1 && [...document.images].every(image => image.naturalWidth > 0)"
        )
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        assert page.locator(".verdict").bounding_box()["y"] + page.locator(".verdict").bounding_box()["height"] < 700
        assert page.locator("img.narrow").first.is_visible() and page.locator("img.wide").first.is_hidden()
    assert not problems and [url for url in requests if not url.startswith("data:")] == [
        (tmp_path / "page.html").as_uri()
    ]


def test_a_page_has_the_verdict_then_plots_then_tables_then_settings(run, tmp_path):
    run.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    places = [page.index(text) for text in ('class="verdict', "<img", "More tests", "Data and settings", "fingerprint")]
    assert places == sorted(places) and not re.search("https?:", page)


def words_of(path):
    return " ".join(html.unescape(re.sub(r"(?s)<style.*?</style>|<[^>]*>", " ", path.read_text())).split())


def test_a_panels_page_leads_with_its_failures(tmp_path):
    calm = np.random.default_rng(0).standard_normal(1500)
    stormy = calm * np.where(np.arange(1500) % 250 < 25, 5, 1)
    run = gg.backtest({"calm": calm, NAME: stormy}, "historical", windows=500)
    run.report(page := tmp_path / "page.html")
    words, failed = words_of(page), run.summary().query("verdict != 'pass'")
    assert list(failed["series"]) == [NAME] * 2 and "<script" not in page.read_text()
    assert f"2 of 4 backtests fail, in {NAME}. With correct forecasts, up to 0.2 would fail on average." in words
    assert f"historical on {NAME} at" in words and "historical on calm" not in words
    assert f"{NAME} clustered clustered calm pass pass" in words[words.index("Overview by series") :]
    assert run.ranking()[["failed", "chance_failures"]].sum().tolist() == pytest.approx([2, 0.2])


def test_a_backtests_page_says_which_model_to_use_and_what_is_wrong(sp500, tmp_path):
    run = gg.backtest(sp500, ["historical", "garch+t"], first="2007", last="2008", window_size=500, levels=0.025)
    run.report(page := tmp_path / "page.html", benchmark="garch+t")
    words, (first, _) = words_of(page), run.summary().itertuples()
    assert f"historical fails at 97.5%: too many breaches ({first.breaches}, where 12.6 were expected)" in words
    assert "backtest of sp500" in words and "red zone for historical" in words and "<.001!" in words
    headings = [
        "Breaches of 97.5% VaR",
        "Basel's zones",
        "The models'",
        "VaR against garch+t",
        "Histograms of the PITs",
    ]
    assert all(text in words for text in (*headings, "historical at 97.5%: too many breaches", "2008-10-15"))
    assert "gg.backtest(returns, models=['historical', 'garch+t'], first='2007', last='2008'," in words


def test_a_page_names_its_file_and_the_command_that_repeats_it(tmp_path):
    gg.read_table("example:sp500")[-400:][["Close"]].to_csv(tmp_path / "my prices.csv")
    arguments = ["backtest", "my prices.csv", "ewma", "--windows", "50", "--out", "run.h5"]
    assert cli(*arguments, cwd=tmp_path).returncode == cli("report", "run.h5", cwd=tmp_path).returncode == 0
    words = words_of(tmp_path / "run.html")
    assert (
        "backtest of my prices, 50 days" in words
        and 'my prices.csv: "Close", 399 days, 2017-06-01 to 2018-12-31' in words
    )
    assert shlex.join(["gpu-garch", *arguments]) in words and re.search(r"Made \d{4}-\d\d-\d\d \d\d:\d\d", words)


def test_a_forecasts_page_has_its_position_its_losses_and_a_fan(sp500, tmp_path):
    forecast = gg.forecast(sp500[-500:], "garch+t", horizon=5, levels=0.025, side="short", position=1e6, paths=2000)
    forecast.report(page := tmp_path / "page.html")
    assert f"next 5 days, the 97.5% VaR is a loss of {forecast['VaR_money'].iloc[-1]:,.0f}" in words_of(page)
    assert "short 1,000,000" in words_of(page) and "Fan chart of sp500" in words_of(page)
    (fan,) = forecast._document(whole=True).page
    assert list(fan.draw().axes[0].lines[1].get_ydata()) == list(forecast["VaR"])


def test_the_volatility_plot_shows_the_largest_shock(sp500):
    returns = sp500[-500:].copy()
    returns.iloc[300] = -25
    assert gg.maximize(returns, "garch+t").plot_volatility().axes[0].get_ylim()[1] > 25


def test_tables_have_words_and_csv_has_identifiers():
    table, csv = (cli("describe", "example:sp500", "--format", name).stdout for name in ("table", "csv"))
    assert "Jarque-Bera p" in table and "_" not in table and "sp500" in table and "jarque_bera_p" in csv


def test_a_fresh_notebook_shows_a_plot_and_takes_an_equation():
    import nbclient
    import nbformat

    code = "import gpu_garch as gg\ngg.validate([0.5, -2.0, 1.0], -1.0, 0.05).plot()"
    equation = """
@gg.equation(omega=gg.Parameter(0.5, low=0))
def arch_like(p, variance, shock):
    return p.omega + %s
print(gg.model_names("arch_like+t"))"""
    cells = list(map(nbformat.v4.new_code_cell, [code, equation % "shock**2", equation % "sum((shock, 1))"]))
    notebook = nbclient.execute(nbformat.v4.new_notebook(cells=cells), allow_errors=True)
    assert notebook.cells[1].outputs[-1]["text"] == "['arch_like+t']\n"
    assert notebook.cells[2].outputs[-1]["evalue"].endswith("its cell or script: return p.omega + sum((shock, 1))")
    assert "image/png" in notebook.cells[0].outputs[-1]["data"]


def test_a_notebook_gets_an_escaped_table(run):
    assert (
        "<table>" in run._repr_html_() and "&lt;script&gt;" in run._repr_html_() and "<script" not in run._repr_html_()
    )


def test_the_breach_plot_shows_the_forecasts(run):
    days = run.forecasts.query("model == 'historical' and level == 0.05")
    value_at_risk, shortfall, breaches = (line.get_ydata() for line in run.plot("historical", level=0.05).axes[0].lines)
    assert (
        list(value_at_risk) == list(days["VaR"])
        and list(shortfall) == list(days["ES"])
        and len(breaches) == days["breach"].sum() > 0
    )


def test_the_plot_of_basels_zones_spans_only_the_backtests_days(sp500, monkeypatch, tmp_path):
    """matplotlib 3.9.0 would stretch it back to 1970."""
    spans, time_axis = [], risk_plots.time_axis

    def watched(axes, index):
        time_axis(axes, index)
        spans.append(np.ptp(axes.get_xlim()))

    monkeypatch.setattr(risk_plots, "time_axis", watched)
    gg.backtest(sp500, "historical", windows=20).report(tmp_path / "page.html")
    assert len(spans) > 1 and max(spans) < 60


def test_the_news_impact_curve_of_gjr_is_the_models(sp500):
    best = gg.maximize(sp500[-1000:], "gjr+t")
    shocks, volatility = best.plot_news_impact().axes[0].lines[0].get_data()
    expected = (best.params["alpha"] + best.params["gamma"] * (shocks < 0)) * shocks**2
    np.testing.assert_allclose(volatility**2 - volatility[20] ** 2, expected, atol=1e-9)


@pytest.mark.parametrize(("frequency", "word"), [("ME", "month"), ("W", "week"), ("h", "hour"), ("15min", "return")])
def test_other_periods_are_not_called_days(frequency, word, tmp_path):
    returns = pd.Series(garch_returns(300), pd.date_range("1990-01-01", periods=300, freq=frequency))
    for result in (gg.maximize(returns, "garch"), gg.backtest(returns, "ewma", windows=5)):
        result.report(tmp_path / "page.html", force=True)
        words = re.sub(r"(?s)<(style|svg).*?</\1>|<[^>]*>", " ", (tmp_path / "page.html").read_text())
        assert f" {word}s, " in repr(result) and not re.search(r"\bdays?\b", words + repr(result))


@pytest.mark.parametrize(
    ("verdicts", "text"),
    [
        (["pass"], "The backtest passes."),
        (["pass", "pass"], "Both backtests pass."),
        (["pass"] * 3, "All 3 backtests pass."),
        (["pass", "ES too mild"], "1 of 2 backtests pass."),
    ],
)
def test_the_tally_counts_in_plain_words(verdicts, text):
    summary = pd.DataFrame({"verdict": verdicts, "series": "a", "model": "m", "no_forecast": 0})
    assert tally(summary, pd.Series(), "day") == text
