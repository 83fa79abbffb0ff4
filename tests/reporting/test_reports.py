"""Pages, plots and notebook tables."""

import re

import numpy as np
import pandas as pd
import pytest

import gpu_garch as gg
from cases import garch_returns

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
        page.set_viewport_size({"width": 375, "height": 700})
        page.goto((tmp_path / "page.html").as_uri())
        assert NAME in page.inner_text("h1") and page.locator("script").count() == 0
        assert page.evaluate(
            "document.images.length > 1 && [...document.images].every(image => image.naturalWidth > 0)"
        )
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert not problems and [url for url in requests if not url.startswith("data:")] == [
        (tmp_path / "page.html").as_uri()
    ]


def test_a_page_has_the_verdict_then_plots_then_tables_then_settings(run, tmp_path):
    run.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    places = [page.index(text) for text in ('class="verdict', "<img", "More tests", "Data and settings", "fingerprint")]
    assert places == sorted(places) and not re.search("https?:", page)


def test_a_panels_page_has_an_overview_by_series(sp500, tmp_path):
    gg.backtest({"first": sp500[:400], NAME: sp500[400:800]}, ["ewma", "historical"], windows=100).report(
        tmp_path / "page.html"
    )
    page = (tmp_path / "page.html").read_text()
    assert "Overview by series" in page and "Models across series" in page and "<script" not in page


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
