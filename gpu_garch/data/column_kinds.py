"""Tells prices from returns, by a column's name and by its values."""

import re
import unicodedata
from functools import lru_cache
from itertools import combinations

import numpy as np


def plain(name: str) -> str:
    """A name without case, accents, spaces or punctuation."""
    letters = unicodedata.normalize("NFKD", name.casefold().replace("ł", "l").replace("ı", "i"))
    return "".join(letter for letter in letters if letter.isalnum())


def word_set(text: str) -> frozenset[str]:
    return frozenset(map(plain, text.split()))


ADJUSTED = word_set(
    "adjclose adjustedclose closeadj closeadjusted adjusted adjprice adjustedprice adjustedclosingprice adjcloseprice "
    "adjustedcloseprice cierreajustado cloturejustee clotureajustee coursdeclotureajuste fechamentoajustado "
    "berschluss bereinigterschlusskurs chiusuraaggiustata 調整後終値 수정종가"
)
CLOSE = word_set(
    "close closing closeprice closingprice closelast closevalue closingvalue closingindexvalue pxlast pxclose "
    "schluss schlusskurs cierre preciodecierre clôture coursdeclôture fermeture chiusura fechamento fecho slot "
    "slotkoers zamknięcie kurszamknięcia kapanış stängningskurs slutkurs lukkekurs sluttkurs penutupan záróár "
    "закрытие ценазакрытия 收盘 收盘价 收盤 收盤價 終値 종가"
)
LAST = word_set(
    "last lastprice price prices prc settle settlement nav último dernier zuletzt letzter laatste ostatnio senaste "
    "terakhir şimdi kurs koers cours precio preço prezzo preis цена"
)
RETURNS = word_set(
    "return returns ret rets rtn logreturn logreturns logret dailyreturn dailyreturns returnpct pctreturn simplereturn "
    "pctchange rendite rendement rendimiento retorno rendimento"
)
EXTREMES = {
    "high": word_set(
        "high pxhigh máximo máxima hoch haut plushaut massimo hoog najwyższy tertinggi максимум 最高 高値 고가"
    ),
    "low": word_set("low pxlow mínimo mínima tief bas plusbas minimo laag najniższy terendah минимум 最低 安値 저가"),
}
OPEN = word_set(
    "open pxopen apertura abertura eröffnung erster ouverture ouv otwarcie pembukaan açılış открытие 开盘 始値 시가"
)
OTHER = (
    EXTREMES["high"]
    | EXTREMES["low"]
    | OPEN
    | word_set("volume vol openint openinterest turnover tickvol spread change chg dividends volumen")
)
DATES = word_set(
    "date dates datetime time timestamp day tradedate tradingday observationdate opentime unix epoch index period "
    "datum fecha data dato tanggal tarih dátum päivä дата 日期 日付 날짜 일자"
)
SURE_DATES = DATES - {"index", "data", "day", "period", "time"}
TIMES = word_set("time hour hhmm hhmmss uhrzeit zeit hora heure ora tijd czas saat время 时间 時刻 시간")
IDENTIFIERS = word_set(
    "id code ticker symbol permno permco gvkey cusip sedol isin ric figi wkn cik 代码 股票代码 证券代码 コード 종목코드"
)
PERMANENT = word_set("permno permco gvkey cusip sedol isin figi wkn cik")
"""The identifiers that outlast a change of ticker."""
NAMES = word_set(
    "name series asset instrument security stock company fund pair contract currency coin country market item variable"
    " ativo titre wertpapier 名称 股票名称 銘柄"
)
"""Headings of a column that names each row's series, if it holds text. `IDENTIFIERS` may hold numbers too."""
LEVELS = word_set("yield yld spread pnl")
"""Headings of columns that are seldom prices, though they may be positive."""
NOT_ITSELF = {"pre", "prev", "previous", "prior", "change", "chg", "time", "date", "volume", "open", "high", "low"}
"""Words that change the meaning of the word beside them, as in "previous close"."""
MAX_WORDS = 12
KNOWN = ADJUSTED | CLOSE | LAST | RETURNS | OTHER | DATES


def _parts(name: str) -> tuple[str, ...]:
    return tuple(filter(None, map(plain, re.split(r"[\W_]+", name))))


_NUMBERING, _NEW_WORD = r"^\W*\d{1,2}[a-z]?[.)]\s", r"(?<=[a-z])(?=[A-Z])"
_IN_BRACKETS = r"\([^)]*\)|\[[^\]]*\]"
ADJUSTING = frozenset({"adj", "adjusted"})


@lru_cache(maxsize=1 << 14)
def undecorated(name: str) -> str:
    """A heading without its number or a unit in brackets, and with its words apart: `4a. ClosePx (USD)` is Close Px."""
    return re.sub(f"{_NUMBERING}|{_IN_BRACKETS}|{_NEW_WORD}", " ", name)


@lru_cache(maxsize=1 << 14)
def _words_in(name: str) -> tuple[str, ...]:
    return _parts(re.sub(f"{_NUMBERING}|{_NEW_WORD}", " ", name))[:MAX_WORDS]


def beside(name: str, words: frozenset[str]) -> frozenset[str] | None:
    """The words of a column's name beside one of `words`, such as a ticker or a unit.

    It is None if it has none of them.
    """
    parts = _words_in(name)
    runs = [
        (start, stop) for start, stop in combinations(range(len(parts) + 1), 2) if "".join(parts[start:stop]) in words
    ]
    if not runs:
        return None
    start, stop = max(runs, key=lambda run: run[1] - run[0])
    return frozenset(parts[:start] + parts[stop:]) - LAST - CLOSE


@lru_cache(maxsize=1 << 14)
def _readings(name: str) -> tuple[str, ...]:
    parts = _parts(name)
    if len(parts) > 1 and not NOT_ITSELF.isdisjoint(parts):
        return (plain(name),)
    return tuple(map("".join, (parts, parts[1:], parts[:-1], parts[2:])))


def named(name: str, words: frozenset[str]) -> bool:
    """Whether a column is one of `words`, perhaps with a ticker, a number or a unit: `SPY.Close`, `Close (USD)`."""
    return not words.isdisjoint(_readings(name))


STEADY_MOVE = np.exp(0.2)
"""On most days a price changes by less than this factor."""


def _is_persistent(values: np.ndarray, least: float) -> bool:
    """Whether the rank autocorrelation at lag 1 is over `least`. With ranks, a bad tick or a split does not hide it.

    Values that change sign on two days in five, as returns do, are taken not to be, and need no ranks.
    """
    is_positive = values > 0
    if np.count_nonzero(is_positive[1:] != is_positive[:-1]) >= 0.4 * len(values) >= 40:
        return False
    order, ranks = values.argsort(), np.empty(len(values))
    ranks[order] = (in_order := values[order]).searchsorted(in_order)
    ranks -= ranks.mean()
    return bool(ranks[1:] @ ranks[:-1] > least * max(float(ranks @ ranks), 1))


def looks_like_prices(values: np.ndarray) -> bool:
    if len(values) < 20 or np.count_nonzero(is_positive := values > 0) < 0.9 * len(values):
        return False
    positive = values if is_positive.all() else values[is_positive]
    with np.errstate(over="ignore"):
        ratios = positive[1:] / positive[:-1]
    is_steady = 2 * np.count_nonzero((ratios > 1 / STEADY_MOVE) & (ratios < STEADY_MOVE)) > len(ratios)
    is_far_from_1 = 2 * max(np.count_nonzero(values > 1.05), np.count_nonzero(values < 0.95)) > len(values)
    return bool(is_steady and is_far_from_1) or _is_persistent(values, 0.5)


def looks_like_levels(values: np.ndarray) -> bool:
    return len(values) >= 20 and _is_persistent(values, 0.9)


def looks_like_returns(values: np.ndarray) -> bool:
    moves = np.count_nonzero(values)
    if moves < 2 or not 0.15 <= np.count_nonzero(values < 0) / moves <= 0.85:
        return False
    return not _is_persistent(values[values != 0], 0.7)
