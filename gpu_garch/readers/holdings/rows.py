"""Reads a statement that has a row for each holding: what each column means, and then each row's amount."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from gpu_garch.data import column_kinds
from gpu_garch.data.currencies import DOLLAR, HUNDREDTHS, currency_in
from gpu_garch.errors import InputError, listed, quoted
from gpu_garch.readers.columns.date_column import find_timeline
from gpu_garch.readers.holdings import headings as roles
from gpu_garch.readers.holdings import marks
from gpu_garch.readers.holdings.headings import BASE, Heading, read_heading
from gpu_garch.readers.holdings.listing import EITHER, NOT_HELD, WEIGHTS, Listing, as_rows
from gpu_garch.readers.holdings.statement import TOTAL, Statement
from gpu_garch.readers.parsing.numbers import is_missing

PURPOSES = {
    roles.QUANTITY: "quantities",
    roles.MULTIPLIER: "multipliers",
    roles.NOTIONAL: "notionals",
    roles.VALUE: "values",
    roles.WEIGHT: "weights",
    roles.MARKET_CURRENCY: "currencies",
    roles.PROXY: "proxies",
}
"""What the user is told that each column was used for."""


def naming_columns(table: Statement) -> list[int]:
    """The columns that may name each row's series, the likeliest first. A column for each series has none."""
    undated = [place for place in table.places if place not in table.layout.dated and any(table.cells(place))]
    texts = [place for place in undated if place not in table.numeric]
    by_role = {role: [k for k in undated if read_heading(table.names[k]).role == role] for role in roles.NAMING}
    places = [*by_role[roles.TICKER], *by_role[roles.CODE]]
    places += [place for place in undated if table.is_named(place, column_kinds.IDENTIFIERS)]
    places += [place for place in texts if place in by_role[roles.NAME]]
    places += [place for place in texts if table.is_named(place, column_kinds.NAMES) and not places]
    numbers = [place for place in table.numeric if not table.is_named(place, column_kinds.DATES)]
    if not places and (len(numbers) == 1 or any(read_heading(table.names[k]).role in roles.AMOUNTS for k in numbers)):
        places = [place for place in texts if read_heading(table.names[place]).role in ("", roles.POSITION)][:1]
    return list(dict.fromkeys(places))


class RowReader:
    def __init__(self, table: Statement, naming: list[int], option: str) -> None:
        self.table, self.naming, self.option, self.count = table, naming, option, len(table.lines)
        self.used: dict[str, list[int]] = {}
        self.notes: list[str] = []
        self.doubts: list[str] = []
        filled = [place for place in table.places if place not in naming and any(self._texts(place))]
        self.headings = {place: read_heading(table.names[place]) for place in filled}
        self.words = [place for place in filled if place not in table.numeric and place not in table.layout.dated]
        for place in self._with(roles.POSITION):
            if place in self.words and not np.isnan([marks.side_of(cell) for cell in self._texts(place)]).all():
                self.headings[place] = Heading(roles.SIDE)

    def _texts(self, place: int) -> list[str]:
        return ["" if is_missing(cell) else cell for cell in self.table.cells(place)]

    def _with(self, *wanted: str) -> list[int]:
        return [place for place, heading in self.headings.items() if heading.role in wanted]

    def _marked(self, places: list[int], pattern: re.Pattern[str], sections: bool = False) -> np.ndarray:
        columns = [*map(self.table.cells, places), *([self.table.sections] if sections else [])]
        return marks.marked(columns, pattern, self.count)

    def _refuse(self, is_wrong: np.ndarray, text: str) -> None:
        """Raise an error that names the marked rows, if there are any. Totals are never wrong."""
        if len(rows := np.flatnonzero(is_wrong & ~self.is_total)):
            names = listed(dict.fromkeys(self.names[rows]), 10)
            raise InputError(f"{self.table.name}, line {self.table.lines[rows[0]]}: {names} {text}")

    def read(self) -> Listing:
        table, labels = self.table, np.array([self.table.cells(place) for place in self.naming], object).T
        labels[np.isin(labels, ("-", "--"))] = ""
        # A row with no ticker goes by its description.
        others = np.array([*labels.T, *map(self._texts, self.words)], object).T
        self.names = others[np.arange(self.count), (others != "").argmax(axis=1)]
        self.is_total = marks.marked([list(self.names)], TOTAL, self.count)
        dates = self._dates()
        self._settle_amounts()
        is_money = not self._with(roles.WEIGHT)
        quantity, value, notional, price = map(
            self._numbers, (roles.QUANTITY, roles.VALUE, roles.NOTIONAL, roles.PRICE)
        )
        value, multiplier = value if is_money else self._weights(), self._numbers(roles.MULTIPLIER)
        stated = np.where(np.isnan(notional), value, notional)
        if (is_blank := self.names == "").any():  # a total may have no label, and is known by its sum
            self.is_total |= is_blank & np.isclose(stated, np.nancumsum(stated * ~self.is_total) - stated, rtol=1e-3)
            for row in np.flatnonzero(is_blank & ~self.is_total).tolist():
                raise InputError(f"{table.where(self.naming[0], row)} is blank. Give every row its series' name.")
        self._refuse_options_and_closed()
        self._refuse(np.isnan(quantity) & np.isnan(stated), f"has no amount. {NOT_HELD}")
        is_wrong = (multiplier <= 0) | self._marked(self._with(roles.MULTIPLIER), re.compile("^#"))
        self._refuse(is_wrong, "has a multiplier that is not a positive number. Correct it, or leave it blank.")
        is_future = self._marked(self.words, marks.FUTURE, sections=True)
        is_future |= (multiplier > 1) & ~(np.abs(value) > np.abs(quantity * np.fmax(price, 0) * multiplier) / 2)
        is_future |= (value == 0) & (np.abs(notional) > 0)
        if is_money:
            self._refuse(
                is_future & np.isnan(quantity * multiplier) & np.isnan(notional),
                'is a future, whose exposure is not its market value. Give it a "quantity" and a "multiplier", or a'
                ' "notional".',
            )
            quantity = np.where(is_future & np.isnan(multiplier), np.nan, quantity)
        self._check_total(value)
        stated = np.where(is_future & is_money, notional, stated)
        quantity, stated = self._signed(quantity, stated)
        currency, value_currency = self._currencies(np.isfinite(notional)) if is_money else (self._quoted_in(), BASE)
        unlabelled = labels[:, 0] == ""
        rows = as_rows(
            self.names,
            stated,
            quantity=quantity,
            multiplier=np.where(np.isnan(multiplier), 1.0, multiplier),
            price=price,
            currency=currency,
            value_currency=value_currency,
            proxy=self._texts(place) if (place := self._one(roles.PROXY)) is not None else "",
            is_future=is_future,
            is_total=self.is_total,
            is_classed_cash=self._marked(self.words, marks.CASH, sections=True) & ~is_future,
            is_described_cash=self._marked([*self.naming, *self.words], marks.MONEY_MARKET)
            | (unlabelled & self._marked([*self.naming, *self.words], marks.ANY_CASH)),
            **({} if dates is None else {"date": dates}),
        )
        return Listing(
            rows,
            is_money,
            dates=None if dates is None else dates.unique().sort_values(),
            file=table.name,
            labels={table.names[place]: list(column) for place, column in zip(self.naming, labels.T)},
            columns=self._columns(),
            reading=tuple(self._reading()),
            unread={cell: f"{table.name}, line {line}" for line, row in table.layout.outside for cell in row[:3]},
            warnings=(*table.warnings, *self.notes),
            doubts=tuple(self.doubts),
        )

    # Which column means what

    def _dates(self) -> pd.DatetimeIndex | None:
        """The day on which each row was held, if the file says. The day that a lot was bought is not that."""
        table, names = self.table, pd.Index(self.names)
        places = [k for k, heading in self.headings.items() if not (heading.role or roles.dates_a_lot(table.names[k]))]
        trade_dates = [k for k in places if "trade" in table.names[k].lower() and k not in self.words]
        if trade_dates and self._with(roles.SIDE) and not names.is_unique:
            raise InputError(f"{table.name} looks like a list of trades. Give the holdings that they add up to.")
        places = [place for place in places if place not in trade_dates or not names.is_unique]
        calendar = column_kinds.DATES | {"year", "month"}
        places = [k for k in places if k in table.layout.dated or table.is_named(k, calendar) or k == 0]
        places = [k for k in places if k not in self.words or table.is_named(k, column_kinds.SURE_DATES)]
        rows = np.flatnonzero(~self.is_total)
        if len(self.headings) == 1 or not (timeline := find_timeline(table.part(rows, places))):
            return None
        timeline = timeline._replace(places=[places[place] for place in timeline.places])
        self.used["dates"] = timeline.places[:1]
        for place in timeline.places:
            self.headings.pop(place, None)
        if len(rows) > 2 and timeline.stamps.is_unique and pd.Index(self.names).is_unique:
            self.doubts.append(
                f"Each row of {table.name} has a date of its own, so each holding is taken to replace the one before."
                f' If those are the days that they were bought, call the column "purchase date".'
            )
        return timeline.stamps[np.minimum(rows.searchsorted(np.arange(self.count)), len(rows) - 1)]

    def _settle_amounts(self) -> None:
        """Decide whether the file is read as money or as weights, and give up the other kind's columns."""
        table, money = self.table, (roles.QUANTITY, roles.VALUE, roles.NOTIONAL, roles.POSITION)
        if not self._with(*roles.AMOUNTS):
            self._adopt_unknown_column()
        weights = self._with(roles.WEIGHT)
        if self.option == WEIGHTS and not weights:
            if self._with(roles.QUANTITY):
                raise InputError(f"{table.name} has quantities, and no weights. Give it as positions (--positions).")
            self._recast(weights := self._with(*money), roles.WEIGHT)
        if weights and self.option != WEIGHTS and not self._with(*money):
            # Plain numbers that are passed as positions are money, whatever their heading.
            is_money = self.option != EITHER and not any(map(self._is_percent, weights))
            self._recast(weights if is_money else [], roles.VALUE)
        elif weights:
            self._recast(self._with(*money, roles.MULTIPLIER, roles.PRICE) if self.option == WEIGHTS else weights, "")
        for place in self._with(roles.POSITION):
            if self._with(roles.QUANTITY):
                self._recast([place], "" if self._with(roles.VALUE, roles.NOTIONAL) else roles.VALUE)
                continue
            is_count = bool(self._with(roles.VALUE, roles.NOTIONAL, roles.MULTIPLIER))
            if not is_count and self._with(roles.PRICE) and not (np.nan_to_num(table.numbers(place)) % 1).any():
                self.doubts.append(
                    f"In {table.name}, {quoted(table.names[place])} was read as money. It has whole numbers, beside a"
                    ' price, so it may be a count of shares. Call it "quantity" or "value" to say which.'
                )
            self._recast(self._with(roles.POSITION), roles.QUANTITY if is_count else roles.VALUE)
            break

    def _recast(self, places: list[int], role: str) -> None:
        self.headings |= {place: self.headings[place]._replace(role=role) for place in places}

    def _adopt_unknown_column(self) -> None:
        table = self.table
        numeric = [place for place in table.numeric if place in self.headings]
        likely = {place: roles.likely_role(table.names[place]) for place in numeric}
        candidates = [place for place in numeric if likely[place] in roles.AMOUNTS] or numeric
        if len(candidates) != 1 or likely[candidates[0]] == roles.PRICE:
            raise InputError(
                f'It is unclear which column of {table.name} has the amounts. Call it "quantity", "value" or "weight".'
                f" The columns of numbers are {listed(table.names[place] for place in numeric) or 'none'}."
            )
        (place,) = candidates
        self._recast([place], roles.WEIGHT if self._is_percent(place) else likely[place] or roles.VALUE)

    def _is_percent(self, place: int) -> bool:
        return self.headings[place].is_share or any(cell.endswith("%") for cell in self.table.cells(place))

    def _places(self, role: str) -> list[int]:
        """The one column that has a role, or a pair with the long and the short amounts."""
        table, places = self.table, self._with(role)
        if len(places) > 1 and sorted(self.headings[place].side for place in places) != [-1, 1]:
            # The same value may be given in two currencies.
            named = [place for place in places if self.headings[place].currency]
            places = named[:1] if 0 < len(named) < len(places) or len(named) == 2 else places
            if len({tuple(table.cells(place)) for place in places}) > 1 and role != roles.PRICE:
                raise InputError(
                    f"In {table.name}, {listed(table.names[place] for place in places)} could each be the {role}."
                    " Remove or rename all but one."
                )
            places = places[:1]
        if places and role in PURPOSES:
            self.used[PURPOSES[role]] = places
        return places

    def _one(self, role: str) -> int | None:
        return next(iter(self._places(role)), None)

    # The rows' amounts

    def _numbers(self, role: str) -> np.ndarray:
        """Each row's number in the column with this role. It is NaN where there is none."""
        total = np.full(self.count, np.nan)
        for place in self._places(role):
            heading, cells = self.headings[place], self.table.cells(place)
            numbers = self.table.numbers_if_any(place) if role == roles.PRICE else self.table.numbers(place)
            if role == roles.WEIGHT:
                numbers = numbers * np.where([cell.endswith("%") for cell in cells], 0.01, heading.scale)
            elif role != roles.PRICE and any(cell.endswith("%") for cell in cells):
                raise InputError(
                    f"In {self.table.name}, {quoted(self.table.names[place])} has percent signs, so it cannot be the"
                    f' {role}. Call it "weight".'
                )
            elif self.option == EITHER or self._with(roles.QUANTITY):  # otherwise the results keep the file's own unit
                numbers = numbers * heading.scale
            numbers = -np.abs(numbers) if heading.side < 0 else numbers
            total = np.where(np.isnan(total), numbers, total + np.nan_to_num(numbers))
        return total

    def _weights(self) -> np.ndarray:
        table, weights, place = self.table, self._numbers(roles.WEIGHT), self._places(roles.WEIGHT)[0]
        has_sign = np.array([cell.endswith("%") for cell in table.cells(place)])
        if has_sign.any() and not self.headings[place].is_share:
            self._refuse(
                ~has_sign & (np.abs(weights) > 0),
                "has no percent sign, although other rows have one. Give every weight a percent sign.",
            )
        days = len(set(table.cells(self.used["dates"][0]))) if "dates" in self.used else 1
        total = np.nansum(weights[~self.is_total]) / days
        if self.headings[place].is_share and not has_sign.any() and abs(100 * total - 1) < 0.005:
            self.notes.append(
                f"In {table.name}, {quoted(table.names[place])} adds up to 1, so it was read as fractions, as a"
                " spreadsheet keeps percentages."
            )
            return 100 * weights
        return weights

    def _signed(self, quantity: np.ndarray, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Make both amounts negative wherever anything in the row says that it is short."""
        table = self.table
        words = [k for k in self.words if not self.headings.get(k, Heading()).role or k in self._with(roles.CLASS)]
        words = [place for place in words if not roles.is_of_a_period(table.names[place])]
        says_short = [place for place in words if self._marked([place], marks.SHORT).any()]
        is_short = self._marked(says_short, marks.SHORT, sections=True) | (quantity < 0) | (value < 0)
        for place in self._with(roles.SIDE):
            sides = np.array([marks.side_of(cell) for cell in table.cells(place)])
            is_cash = self._marked([*self.naming, *self.words], marks.CASH)
            self._refuse(
                np.isnan(sides) & ~is_cash, f'has a {quoted(table.names[place])} that is not "long" or "short".'
            )
            self._refuse(is_short & (sides > 0) & ~is_cash, "is marked long, and has a negative amount. Correct one.")
            is_short |= sides < 0
        if places := [*self._with(roles.SIDE), *says_short]:
            self.used["sides"] = places
        return np.where(is_short, -np.abs(quantity), quantity), np.where(is_short, -np.abs(value), value)

    def _refuse_options_and_closed(self) -> None:
        descriptive = [place for place in self.words if self.headings.get(place, Heading()).role != roles.PROXY]
        is_option = self._marked(descriptive, marks.OPTION, sections=True)
        is_option |= self._marked([*self.naming, *descriptive], marks.OPTION_NAME)
        is_option |= self._marked(self._with(roles.CLASS), re.compile("^[CP]$"))
        for place in self._with(roles.STRIKE, roles.DELTA):
            linear = (0, 1, -1, 100, -100) if self.headings[place].role == roles.DELTA else (0,)
            is_option |= ~np.isin(np.nan_to_num(self.table.numbers_if_any(place)), linear)
        self._refuse(
            is_option,
            "is an option, and options are not modelled. Remove its row, or put its delta in its place, as a holding of"
            " the underlying.",
        )
        self._refuse(
            self._marked(self._with(roles.STATE), marks.CLOSED), "is marked as no longer held. Remove its row."
        )

    def _check_total(self, value: np.ndarray) -> None:
        """Warn if a last row of totals is the sum of neither all the rows nor those since the total before it."""
        totals, amounts = np.flatnonzero(self.is_total), np.nan_to_num(value) * ~self.is_total
        is_mixed = any(len(set(self._texts(k)) - {""}) > 1 for k in self._with(roles.CURRENCY, roles.MARKET_CURRENCY))
        if not self.is_total[-1] or np.isnan(value[-1]) or is_mixed or self._with(roles.SIDE):
            return
        sums = [amounts.sum(), amounts[totals[-2] if len(totals) > 1 else 0 :].sum()]
        if np.abs(np.array(sums) - value[-1]).min() > 0.01 * np.abs(amounts).sum():
            self.doubts.append(
                f"The rows of {self.table.name} add up to {sums[0]:,.10g}, and its total on line {self.table.lines[-1]}"
                f" is {value[-1]:,.10g}. Check that no row is missing, or remove the total."
            )

    # Currencies

    def _codes(self, place: int) -> np.ndarray:
        cells = self._texts(place)
        codes = {cell: cell if cell in HUNDREDTHS else currency_in(cell) or cell.upper() for cell in set(cells)}
        column = np.array([codes[cell] for cell in cells], object)
        is_code = marks.marked([list(column)], re.compile(r"^(?:[A-Za-z]{3}|\$)$"), self.count) | (column == "")
        self._refuse(~is_code, f"has a {quoted(self.table.names[place])} that is not a code such as USD or JPY.")
        return column

    def _signs(self, role: str) -> np.ndarray:
        """The currency that is written in each row's cell of a column, as in ¥1,000."""
        places = [place for place in self._places(role)[:1] if not self.table.is_plain(place)]
        return np.array(list(map(currency_in, self.table.cells(places[0]))) if places else [""] * self.count, object)

    def _quoted_in(self) -> np.ndarray:
        """The currency of each row's price. It is empty where the file does not say."""
        place = self._one(roles.MARKET_CURRENCY if self._with(roles.MARKET_CURRENCY) else roles.CURRENCY)
        if place is not None:
            self.used["currencies"] = [place]
        currency = self._signs(roles.PRICE) if place is None else self._codes(place)
        for place in self._with(roles.RATE):
            is_foreign = ~np.isin(np.nan_to_num(self.table.numbers_if_any(place)), (0, 1))
            self._refuse(is_foreign & (currency == ""), 'has an exchange rate, and no currency. Add a "currency".')
        return currency

    def _currencies(self, has_notional: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The currency of each row's price, and that of its stated value if the file names another."""
        currency, stated = self._quoted_in(), np.full(self.count, "", object)
        if self._with(roles.MARKET_CURRENCY) and (place := self._one(roles.CURRENCY)) is not None:
            stated = self._codes(place)
        for role, rows in ((roles.VALUE, ~has_notional), (roles.NOTIONAL, has_notional)):
            if places := self._places(role):
                named = np.where((signs := self._signs(role)) == "", self.headings[places[0]].currency, signs)
                stated = np.where(rows & (named != "") & ((named != DOLLAR) | (stated == "")), named, stated)
                currency = np.where(rows & (currency == ""), signs, currency)
        return currency, stated

    # What the user is told

    def _columns(self) -> pd.DataFrame:
        table, columns = self.table, {}
        for place, name in enumerate(table.names):
            is_number = read_heading(name).role in (*roles.AMOUNTS, roles.PRICE, roles.MULTIPLIER)
            values = table.numbers_if_any(place) if is_number and place in table.numeric else table.cells(place)
            if table.layout.names[place]:
                columns[name if name not in columns else f"{name} ({place + 1})"] = values
        return pd.DataFrame(columns, range(self.count))

    def _reading(self) -> Iterator[str]:
        for purpose, places in self.used.items():
            yield f"{purpose} from {' and '.join(quoted(self.table.names[place]) for place in places)}"
