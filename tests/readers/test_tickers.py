"""Files that hold several series, one below another."""

import io

import numpy as np
import pandas as pd
import pytest

import gpu_garch as gg
from files import DAYS, EXPECTED, PRICES, assert_right, read, text


def spliced(header, first, second):
    return text(f"Date,{header},Close", lambda d, p: f"{d:%Y-%m-%d},{first if d.year == 1999 else second},{p}")


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [("Symbol", "AAA", "BBB"), ("PERMNO", 10107, 14593), ("Company", "Acme Ltd", "Bolt"), ("k", "BRK.A", "BRK.B")],
)
def test_a_column_that_names_several_series_is_never_ignored(header, first, second):
    content = spliced(header, first, second)
    with pytest.raises(gg.InputError, match=f"names 2 series.*--ticker {header}"):
        read(content)
    assert_right(read(content, ticker="none"))
    np.testing.assert_allclose(read(content, series=second), EXPECTED[DAYS[:-1].year == 2000])
    assert list(gg.read_panel(io.StringIO(content), ticker=header)) == [str(first), str(second)]


def test_labels_that_tell_apart_the_rows_of_a_date_name_series():
    content = text("Date,what,Close", "{d:%Y-%m-%d},gold,{p}\n{d:%Y-%m-%d},tin,{s}")
    with pytest.raises(gg.InputError, match="--ticker what"):
        read(content)
    assert_right(read(content, series="gold"))
    with pytest.raises(gg.InputError, match='Did you mean "gold"'):
        read(content, series="glod")


def test_a_label_that_may_be_no_name_is_warned_of():
    with pytest.warns(UserWarning, match='"state" changes from "final" to "provisional"'):
        assert_right(read(spliced("state", "final", "provisional")))


@pytest.mark.parametrize("cell", ["{d:%A}", "{d:%B}", "FY{d:%Y}", "row-{s}", "AAA"])
def test_other_columns_of_text_are_passed_over(cell):
    assert_right(read(text("Date,note,Close", "{d:%Y-%m-%d}," + cell + ",{p}")))


def test_each_series_takes_x_from_its_own_rows_or_from_a_file_for_all(tmp_path):
    long = pd.DataFrame({"Close": np.r_[PRICES, PRICES], "rv": np.arange(140.0)}, DAYS.append(DAYS).rename("Date"))
    long.assign(Symbol=np.repeat(["AAA", "BBB"], 70)).to_csv(path := tmp_path / "long.csv")
    long[["rv"]][:70].to_csv(shared := tmp_path / "x.csv")
    assert gg.read_inputs(path, ticker="Symbol", x="rv")["x"]["BBB"]["rv"].iloc[0] == 70
    assert gg.read_inputs(path, series="BBB", x="rv")["x"]["rv"].iloc[0] == 70
    assert gg.read_inputs(path, series="BBB", x_file=shared)["x"]["rv"].iloc[0] == 0
    assert gg.read_inputs(path, ticker="Symbol", x_file=shared)["x"]["BBB"]["rv"].iloc[0] == 0
