"""The codes and signs of currencies, and the names under which exchange rates are quoted."""

import re

_CODES = """
    AED ARS AUD BDT BGN BHD BRL CAD CHF CLP CNH CNY COP CZK DKK EGP EUR GBP HKD HUF IDR ILS INR ISK JPY KES KRW KWD
    KZT LKR MAD MXN MYR NGN NOK NZD OMR PEN PHP PKR PLN QAR RON RUB SAR SEK SGD THB TRY TWD UAH USD VND ZAR
"""
CODES = frozenset(_CODES.split())
"""The codes that are recognised where nothing says that a word is a currency. A column of currencies may hold any."""
HUNDREDTHS = {"GBp": "GBP", "GBX": "GBP", "GBx": "GBP", "ZAc": "ZAR", "ZAC": "ZAR", "ILA": "ILS", "USd": "USD"}
"""Pence and the like, in which some markets quote their prices."""
DOLLAR = "$"
"""A dollar sign alone, which may be any of `DOLLARS`."""
DOLLARS = frozenset(("USD", "CAD", "AUD", "NZD", "HKD", "SGD", "TWD", "MXN"))
SIGNS = {
    **{"US$": "USD", "CA$": "CAD", "C$": "CAD", "AU$": "AUD", "NZ$": "NZD", "HK$": "HKD", "NT$": "TWD", "A$": "AUD"},
    **{"S$": "SGD", "R$": "BRL", "CN¥": "CNY", "元": "CNY", "€": "EUR", "£": "GBP", "¥": "JPY", "￥": "JPY"},
    **{"円": "JPY", "₹": "INR", "₩": "KRW", "₽": "RUB", "₺": "TRY", "₪": "ILS", "฿": "THB", "₫": "VND", "zł": "PLN"},
    DOLLAR: DOLLAR,
}
"""A sign comes before any shorter one that it ends with."""
PER_DOLLAR: dict[str, float] = {
    "JPY": 120,
    "KRW": 1100,
    "INR": 60,
    "IDR": 12_000,
    "HUF": 280,
    "TWD": 31,
    "THB": 34,
    "MXN": 15,
}
PER_DOLLAR |= {"ZAR": 12, "CZK": 22, "HKD": 7.8, "CNY": 7, "CNH": 7, "SEK": 8, "NOK": 8, "DKK": 6.4, "CLP": 650}
"""Roughly what a US dollar has bought of some currencies this century, which shows a rate that is named upside down."""


def currency_in(text: str) -> str:
    """The currency that a heading or an amount names by its code or its sign. It is empty if there is none."""
    codes = [word for word in re.findall(r"(?<![A-Za-z])[A-Za-z]{3}(?![A-Za-z])", text) if word.upper() in CODES]
    return codes[0].upper() if codes else next((code for sign, code in SIGNS.items() if sign in text), "")


_PAIR = re.compile(r"(?:C:|FX[:_ ]|\^)?([A-Z]{3})[ /._-]?([A-Z]{3})(?:=X|=|\.FX|\.FOREX| (?:BGN )?CURNCY)?")


def pair_named(name: str) -> tuple[str, str] | None:
    """If a series' name is that of an exchange rate: the currency that it prices, and the one that the price is in.

    USDJPY, USD/JPY and Yahoo's JPY=X are all the price of a dollar in yen.
    """
    if match := _PAIR.fullmatch(name.upper()):
        return match[1], match[2]
    return ("USD", name[:3].upper()) if re.fullmatch("[A-Z]{3}=X", name.upper()) else None
