"""Tells from a column's heading what it says about a holding."""

import re
from functools import lru_cache
from typing import NamedTuple

from gpu_garch.data import column_kinds
from gpu_garch.data.currencies import CODES, currency_in

TICKER, CODE, NAME = NAMING = ("ticker", "code", "name")
QUANTITY, VALUE, NOTIONAL, WEIGHT, POSITION = AMOUNTS = ("quantity", "value", "notional", "weight", "position")
"""A position may be a count or money, and only the columns beside it can tell which."""
PRICE, MULTIPLIER, RATE, STRIKE, DELTA = "price", "multiplier", "exchange rate", "strike", "delta"
CURRENCY, MARKET_CURRENCY, SIDE, PROXY, CLASS, STATE = "currency", "market currency", "side", "proxy", "class", "state"
BASE = "base"
"""In place of a currency's code: whichever currency the book is reported in."""

_HEADINGS = {
    TICKER: "ticker symbol tickersymbol symbolcusip issuerticker holdingticker stockticker stocksymbol securitysymbol"
    " securityticker bloombergticker tradingsymbol symbole simbolo ric epic",
    CODE: "id code identifier securityid instrumentid assetid securitycode stockcode cusip sedol isin figi wkn permno"
    " permco gvkey cik 代码 股票代码 证券代码 コード 종목코드",
    NAME: "name series asset instrument security stock company description securityname securitydescription holdingname"
    " investmentname investment financialinstrument product issuer contract pair coin item bezeichnung wertpapier titre"
    " libelle ativo 名称 股票名称 銘柄",
    QUANTITY: "quantity qty shares units contracts lots sharesheld unitsheld quantityheld sharespar sharesparvalue"
    " sharequantity sharecount numbershares noshares numshares nshares numberunits numbercontracts positionquantity"
    " positionqty stück stücke stückzahl anzahl menge quantité cantidad quantidade quantità aantal antal ilość 数量",
    VALUE: "value values marketvalue mktval mktvalue marketval mv positionvalue holdingvalue fairvalue valuation"
    " marktwert kurswert wert valeur valorisation valor valore waarde wartość 市值 評価額",
    NOTIONAL: "notional notionalvalue notionalamount notionalexposure exposure marketexposure exposurevalue",
    WEIGHT: "weight weights weighting wt wgt fraction allocation portfolioweight gewicht gewichtung poids peso",
    POSITION: "position positions pos holding holdings amount balance nominal bestand",
    PRICE: "price last lastprice markprice mark marketprice close closeprice closingprice kurs cours precio",
    MULTIPLIER: "multiplier mult contractmultiplier pricemultiplier contractsize pointvalue pricefactor pricingfactor",
    RATE: "fx fxrate exchangerate fxrateto",
    STRIKE: "strike strikeprice exerciseprice",
    DELTA: "delta",
    CURRENCY: "currency ccy crncy cur curr currencycode currencyprimary währung devise moneda divisa valuta",
    MARKET_CURRENCY: "marketcurrency pricecurrency quotecurrency tradingcurrency tradecurrency securitycurrency"
    " instrumentcurrency listingcurrency priceccy",
    SIDE: "side direction longshort longorshort ls buysell bs payoffprofile positionside longshortindicator",
    PROXY: "proxy proxyticker proxysymbol proxyseries",
    CLASS: "type class assetclass assettype assetcategory category securitytype sectype instrumenttype producttype"
    " positiontype putcall callput optiontype right kind",
    STATE: "status state",
}
_ROLES = {column_kinds.plain(word): role for role, words in _HEADINGS.items() for word in words.split()}
_WHOLES = column_kinds.word_set("account acct portfolio assets fund nav aum book holdings value marketvalue position")
"""What a weight in percent may be a share of, as in "% of net assets"."""
_SCALES = {"000": 1e3, "000s": 1e3, "thousands": 1e3, "k": 1e3, "bn": 1e9, "billions": 1e9}
_SCALES |= dict.fromkeys(("m", "mm", "mn", "mio", "million", "millions"), 1e6)
_SHARES = dict.fromkeys(("pct", "perc", "percent", "percentage"), 0.01) | {"bp": 1e-4, "bps": 1e-4}
_FILLERS = column_kinds.word_set("in of the total current ending net base reporting local signed us")
_ANOTHER_THING = column_kinds.word_set(
    "cost change chg gain loss avg average previous prior available outstanding unrealized unrealised day purchase"
    " beginning benchmark active"
)
_OF_A_LOT = re.compile(r"purchas|acqui|bought|buy|entry|open|since|matur|expir|settle|dividend|coupon|price|kauf|achat")
_OF_A_PERIOD = re.compile(r"term|period|gain|duration|matur|tax|horizon|tenor")


class Heading(NamedTuple):
    role: str = ""
    """It is empty if the column only describes its row."""
    currency: str = ""
    """The currency that it names for its values, which may be `BASE`."""
    scale: float = 1.0
    """What its numbers are counted in, such as 1000 for thousands or 0.01 for percent."""
    side: int = 0
    """It is 1 if the column holds only the long amounts, and −1 if only the short ones."""

    @property
    def is_share(self) -> bool:
        return self.scale < 1


def _words(text: str) -> list[str]:
    return list(filter(None, map(column_kinds.plain, re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", text))))


@lru_cache(maxsize=1 << 12)
def read_heading(text: str) -> Heading:
    words, outside = _words(text), _words(re.sub(r"\(.*?\)|\[.*?\]", " ", text))
    share = next((_SHARES[word] for word in words if word in _SHARES), 0.01 if "%" in text else 0.0)
    scale = share or next((_SCALES[word] for word in words if word in _SCALES), 1.0)
    currency = currency_in(text) or (BASE if {"base", "reporting"} & set(words) else "")
    side = ("long" in words) - ("short" in words)
    ignored = {*_FILLERS, *_SCALES, *_SHARES, *(("long", "short") if side else ())}
    key = "".join(word for word in outside if word not in ignored and word.upper() not in CODES)
    role = _ROLES.get(column_kinds.plain(text)) or _ROLES.get(key, "")
    if share:
        role = WEIGHT if role == WEIGHT or (key in _WHOLES and "of" in words) or key in ("", "assets") else ""
    elif role == CURRENCY and (currency == BASE or "local" in words):
        role = "" if currency else MARKET_CURRENCY
    elif not role and (stem := re.sub("(?:currency|ccy)$", "", key)) != key and _ROLES.get(stem) in (VALUE, NOTIONAL):
        role = _ROLES[stem]
    elif not role and side and not key:
        role = POSITION
    return Heading("" if _ANOTHER_THING & set(words) else role, currency, scale, side)


def likely_role(text: str) -> str:
    """The kind of amount that some word of an unknown heading suggests. It is for a file that has no known one."""
    roles = [_ROLES.get(word) for word in _words(text)]
    return next((role for role in (VALUE, NOTIONAL, WEIGHT, PRICE, QUANTITY, POSITION) if role in roles), "")


def dates_a_lot(text: str) -> bool:
    """Whether a column of dates is about each holding itself, as its purchase is, and not the day that it was held."""
    return bool(_OF_A_LOT.search(column_kinds.plain(text)))


def is_of_a_period(text: str) -> bool:
    """Whether "long" and "short" under this heading would be about time, as in a holding period."""
    return bool(_OF_A_PERIOD.search(column_kinds.plain(text)))
