"""One short series of prices, and ways to write it as a file."""

import io
import zipfile

import numpy as np
import pandas as pd

import gpu_garch as gg
from cases import garch_returns

DAYS = pd.bdate_range("1999-11-01", periods=70)
PRICES = (1010 * np.exp(np.cumsum(garch_returns(70)) / 100)).round(2)
EXPECTED = 100 * np.diff(np.log(PRICES))


def text(header="Date,Close", row="{d:%Y-%m-%d},{p}", swap=False, newest_first=False, end="\n"):
    rows = [
        row(d, p) if callable(row) else row.format(d=d, p=p, q=2 * p, s=int(d.timestamp()))
        for d, p in zip(DAYS, PRICES)
    ]
    rows = [row.translate(str.maketrans(".,", ",.")) if swap else row for row in rows]
    return end.join([*filter(None, [header]), *(rows[::-1] if newest_first else rows)]) + end


def read(content, **options):
    return gg.read_returns(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def zipped(content, *names):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()


def typed(method, **options):
    getattr(pd.DataFrame({"Volume": 5, "PX_LAST": PRICES}, DAYS.rename("Date")), method)(
        stream := io.BytesIO(), **options
    )
    return stream.getvalue()


def assert_right(returns, days=DAYS):
    np.testing.assert_allclose(returns, EXPECTED, atol=1e-10)
    assert list(returns.index) == list(days[1:])
