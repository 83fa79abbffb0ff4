"""Dates of events in the forms that people have them, against the trading days that they should mark."""

import io

import numpy as np
import pandas as pd
import pytest

import gpu_garch as gg
from cases import garch_returns
from gpu_garch.arguments.events import with_events
from gpu_garch.data.coerce import as_series

DAYS = pd.bdate_range("2024-01-02", "2024-12-31").drop(pd.Timestamp("2024-01-15"))
RETURNS = pd.Series(garch_returns(len(DAYS)), DAYS, name="BRK-B")
MOVED = ["2024-01-16", "2024-04-26", "2024-07-29"]
TABLE = pd.DataFrame(
    {"ticker": "BRK-B", "date": ["2024-01-15", "2024-04-26", "2024-07-26"], "time": ["", "before open", "after close"]}
)


def read(events, returns=RETURNS):
    events = io.StringIO(events) if isinstance(events, str) and "\n" in events else events
    return with_events(as_series(returns), events, ["auto"])


def marked(events, returns=RETURNS):
    series = read(events, returns)
    return {kind: [str(day.date()) for day in series.index[marks]] for kind, marks in series.event_days().items()}


@pytest.mark.parametrize(
    "events",
    [
        MOVED,
        [*MOVED[::-1], MOVED[0], "2019-05-02"],
        pd.DatetimeIndex(MOVED),
        np.array(MOVED, "datetime64[D]"),
        {day.date() for day in pd.DatetimeIndex(MOVED)},
        [20240116, 20240426, 20240729],
        pd.Series(DAYS.isin(pd.DatetimeIndex(MOVED)).astype(int), DAYS),
        pd.DatetimeIndex(["2024-01-12 16:00", "2024-04-26 08:30", "2024-07-26 17:15"], tz="America/New_York"),
        ["2024-01-12 AMC", "2024-04-26 (before open)", "2024-07-27"],
        TABLE.set_index("date")["time"],
        "\n".join(MOVED),
        "# meetings\nDate\nJan 16, 2024\nApr 26, 2024\nJul 29, 2024\n",
        "Datum;Uhrzeit\n12.01.2024;18:00\n26.04.2024;07:00\n29.07.2024;\n",
    ],
)
def test_dates_alone_are_of_no_kind(events):
    assert marked(events) == {"": MOVED}


@pytest.mark.parametrize(
    "events",
    [
        TABLE,
        TABLE.set_index(["ticker", "date"]),
        TABLE.to_dict("list"),
        TABLE.to_dict("records"),
        list(TABLE.itertuples(index=False, name=None)),
        {"brk.b": MOVED, "OTHER": ["2024-03-01"]},
        {"BRK-B": TABLE[["date", "time"]]},
        TABLE.to_csv(index=False),
        "ticker,date\nBRKB,16/01/2024\nBRKB,26/04/2024\nBRKB,29/07/2024\nKO,01/05/2024\n",
        TABLE.to_json(orient="records", indent=1),
        "\ufeff" + TABLE.to_json(orient="records", indent=1),
        TABLE.to_csv(index=False, header=False, sep="\t"),
        "Symbol,Earnings Date,Earnings Call Time\nBRK.B,1/12/2024,time-after-hours\nBRK.B,4/26/2024,7am\n"
        "KO,5/1/2024,BMO\nBRK.B,7/26/2024,4:30 PM ET\n",
        "Calendar\n\nsymbol,name,reportDate,fiscalDateEnding,timeOfTheDay\nBRK-B,Berkshire,2024-01-16,2023-12-31,TNS\n"
        "BRK-B,Berkshire,2024-04-26,2024-03-31,pre-market\nBRK-B,Berkshire,2024-07-26,2024-06-30,post-market\n",
    ],
)
def test_dates_with_a_ticker_are_taken_as_earnings_and_it_says_so(events):
    assert marked(events) == {"earnings": MOVED}
    assert any("taken as earnings" in warning for warning in read(events).warnings)


def test_a_workbook_with_typed_dates_and_times(tmp_path):
    times = pd.to_datetime(["00:00", "08:00", "16:30"], format="%H:%M").time
    TABLE.assign(date=pd.to_datetime(TABLE["date"]), time=times).to_excel(tmp_path / "dates.xlsx", index=False)
    assert marked(tmp_path / "dates.xlsx") == {"earnings": MOVED}


def test_a_row_with_no_ticker_is_for_every_series_and_unused_columns_are_named():
    text = "ticker,date,type,eps\nBRK-B,2024-04-26,Q1 Earnings,1.2\n,2024-05-01,FOMC <b>meeting,\n"
    text += "KO,2024-05-02,Earnings,\n"
    assert marked(text) == {"earnings": ["2024-04-26"], "fomc_b_meeting": ["2024-05-01"]}
    assert [warning for warning in read(text).warnings if 'not used: "eps"' in warning]


def test_one_tickers_dates_go_only_to_a_series_with_no_name_of_its_own():
    assert marked(TABLE, RETURNS.rename(None)) == {"earnings": MOVED}
    with pytest.raises(gg.InputError, match='none for "msft"'):
        read(TABLE, RETURNS.rename("msft"))


def test_times_follow_the_market():
    tokyo = RETURNS.tz_localize("Asia/Tokyo")
    assert marked(["2024-04-25T23:30:00Z", "2024-07-26T08:00:00Z"], tokyo) == {"": MOVED[1:]}
    assert any("market's own" in warning for warning in read(["2024-04-25T23:30:00Z"]).warnings)
    coin = pd.Series(garch_returns(300), pd.date_range("2024-01-01", periods=300))
    assert marked(["2024-04-26 18:00", "2024-07-27"], coin) == {"": ["2024-04-26", "2024-07-27"]}


@pytest.mark.parametrize(("shift", "expected"), [(1, ["after"]), (0, []), (-1, ["before"])])
def test_it_warns_if_the_days_beside_the_events_move_far_more(shift, expected):
    rows = np.arange(10, 250, 30)
    returns = RETURNS + 6 * np.isin(np.arange(len(DAYS)), rows + shift)
    warnings = " ".join(read(DAYS[rows], returns).warnings)
    assert [side for side in ("after", "before") if f"on the days {side} its" in warnings] == expected


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ([], "holds no dates"),
        ({"BRK-B": TABLE.assign(ticker=list("ABC"))}, "several tickers"),
        (["2024-01-16", "soon"], 'Row 2 of events: the date is "soon"'),
        (["2024-01"], "is not a full date"),
        (TABLE.assign(time="lunch"), '"lunch" is not a known time'),
        ("ticker,date\nBRK-B,TBD\nBRK-B,2024-04-26\nBRK-B,2024-07-26\n", 'line 2: the date is "TBD"'),
        ("KO 2024-04-26\nKO 2024-07-26\n", 'the date is "KO 2024-04-26"'),
        ("date\n01/02/2024\n03/04/2024\n", "could be"),
        ("firm,date\nBRK-B,2024-04-26\nKO,2024-05-01\n", 'whether "firm" .* holds tickers or kinds'),
        ("ticker,start date,end date\nBRK-B,2024-04-26,2024-04-30\n", "the date could be"),
        ("ticker,fiscal period end\nBRK-B,2024-03-31\n", "no column of the events' dates"),
        ("ticker,date\nBRK-B,2024-04-26\nBRK-B,2024-07-26\nBRK-B,2024-10-25,AMC\n", "line 4: there are 3 cells"),
    ],
)
def test_what_is_unclear_is_refused_with_its_cause(events, message):
    with pytest.raises(gg.InputError, match=message):
        read(events)


def test_events_need_daily_dated_returns():
    for returns, message in ((RETURNS.to_numpy(), "has none"), (RETURNS.resample("W").sum(), "one for each week")):
        with pytest.raises(gg.InputError, match=message):
            read(MOVED, returns)


def test_the_order_of_the_prices_dates_settles_the_events():
    events = gg.read_inputs("example:sp500", events=io.StringIO("date\n01/02/2024\n03/04/2024\n"), date_order="mdy")
    assert marked(events["events"]) == {"": ["2024-01-02", "2024-03-04"]}
