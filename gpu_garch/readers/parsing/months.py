"""The names of the months, in the languages that files come in."""

from collections.abc import Iterator
from functools import cache

from gpu_garch.data.column_kinds import plain

LANGUAGES = (
    "de", "de_AT", "fr", "es", "pt", "it", "nl", "pl", "sv", "da", "nb", "fi", "cs", "hu", "ro", "tr", "id", "ru", "uk",
    "el",
)  # fmt: skip
_ENGLISH = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip


def is_month(word: str) -> bool:
    return len(word) > 2 and any(plain(word) in months for months in calendars())


@cache
def _months(language: str) -> dict[str, int]:
    """Every name, and every beginning of one that has three letters or more and fits no other month."""
    names = list(enumerate(_ENGLISH, 1))
    if language != "en":
        from babel.dates import get_month_names

        forms = [
            get_month_names(width, use, language)
            for width in ("wide", "abbreviated")
            for use in ("format", "stand-alone")
        ]
        names = [(month, plain(name.split()[-1])) for form in forms for month, name in form.items()]
        names += [(3, "mrz")] * language.startswith("de")
    pairs = {(name[:length], month) for month, name in names for length in range(3, len(name) + 1)}
    return {start: month for start, month in pairs if all(other == month for same, other in pairs if same == start)}


def calendars() -> Iterator[dict[str, int]]:
    return (_months(language) for language in ("en", *LANGUAGES))
