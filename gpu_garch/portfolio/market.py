"""The series that a book may hold, each of which is checked when it is first wanted."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Self

from gpu_garch.data.series import ReturnSeries
from gpu_garch.errors import InputError, listed, quoted, suggestion
from gpu_garch.portfolio.exchange_rates import Closes
from gpu_garch.portfolio.holdings import Holdings
from gpu_garch.portfolio.matching import Book


class Market:
    """`given` has each series, or the function that checks and returns it. `skipped` has why others are of no use."""

    def __init__(
        self, given: Mapping[str, ReturnSeries | Callable[[], ReturnSeries]], skipped: Mapping[str, str], closes: Closes
    ) -> None:
        self._given, self._skipped, self.closes = dict(given), dict(skipped), closes
        self.names = [*given, *skipped]

    @classmethod
    def of(cls, series_list: Iterable[ReturnSeries]) -> Self:
        return cls({series.name: series for series in series_list}, {}, {})

    @property
    def used(self) -> list[ReturnSeries]:
        """The series that have been wanted so far."""
        return [series for series in self._given.values() if isinstance(series, ReturnSeries)]

    def series(self, name: str) -> ReturnSeries:
        """One series on its own days. It is an error if it cannot be used."""
        if name in self._skipped:
            raise InputError(f"{quoted(name)} cannot be used: {self._skipped[name]}")
        if name not in self._given:
            raise InputError(
                f"{quoted(name)} is not among the series.{suggestion(name, self.names)} The series are"
                f" {listed(self.names, 12)}."
            )
        if not isinstance(series := self._given[name], ReturnSeries):
            try:
                series = self._given[name] = series()
            except InputError as error:
                self._skipped[name] = str(error)
                return self.series(name)
        return series

    def holdings(self, book: Book) -> Holdings:
        for name in self._given.keys() & set(book.listing.names) if book.unpriced == "skip" else ():
            with suppress(InputError):
                self.series(name)
        return book.matched(list(self._given), self._skipped, self.closes)
