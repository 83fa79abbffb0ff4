"""Enters a night in the ledger, with the outcomes of earlier nights whose prices have now come."""

import hashlib
import json
import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from garch_kernels.backend import Backend
from gpu_garch.data.doubts import MATERIAL, NEVER, OF_X, SHORT_HISTORY, wall_clock, within
from gpu_garch.data.series import WHOLE, day_text
from gpu_garch.errors import InputError, counted
from gpu_garch.execution.books import BookJob
from gpu_garch.forecasting.empirical import Empirical
from gpu_garch.portfolio.build import held_assets, portfolio
from gpu_garch.portfolio.exchange_rates import ExchangeRate
from gpu_garch.portfolio.holdings import ROW, Holdings
from gpu_garch.portfolio.market import Market
from gpu_garch.reporting.doubts import in_brief
from gpu_garch.statuses import OK
from gpu_garch.storage.ledger import HOLDING, Ledger, Night, opened

logger = logging.getLogger("gpu_garch")

NIGHTS_TO_CORRECT = 20
"""For so many nights, an outcome that was doubted is worked out again in case its prices have been corrected."""


def check_ledger(path: Path, job: BookJob) -> None:
    """Raise an error if this night cannot be entered. It is called before the work, so that none is wasted."""
    if 1 not in job.settings.horizons:
        raise InputError("A ledger tests the forecast of the next day. Add 1 to horizon (--horizon).")
    if not isinstance(job.portfolio.index, pd.DatetimeIndex):
        raise InputError("A ledger needs prices with dates.")
    with opened(path, writing=True):
        pass


def enter(path: Path, backend: Backend, job: BookJob, summary: pd.DataFrame, market: Market) -> list[str]:
    """`summary` has the night's forecasts. Returns a warning for each outcome that is overdue."""
    night, warnings = _night(job, summary, job.scenarios(backend).outcomes[0]), []
    with opened(path, writing=True) as ledger:
        version, nights, added = ledger.add_night(night), ledger.nights(), 0
        nights = nights[nights["night"] < night.about["night"]]
        is_recent = np.arange(len(nights), 0, -1) <= NIGHTS_TO_CORRECT
        for old in nights[nights["day"].isna() | (is_recent & (nights["outcome_status"] != OK))].itertuples():
            try:
                outcome = _outcome(ledger, backend, old, market)
            except InputError as error:
                if pd.isna(old.day):
                    warnings.append(f"The ledger has no outcome yet for the night of {old.night}: {error}")
                continue
            if outcome["status"] != old.outcome_status or not np.isclose(outcome["pnl"], old.pnl, rtol=1e-4, atol=0):
                ledger.add_outcome(old.id, outcome)
                added += 1
    entry = f"the night of {night.about['night']}"
    if version > 1:
        entry = f"version {version} of {entry}"
    change = f"gains {entry}" if version else f"already has {entry}"
    logger.info("%s %s, and gains %s.", path, change, counted(added, "outcome"))
    return warnings


def _night(job: BookJob, summary: pd.DataFrame, scenarios: np.ndarray) -> Night:
    holdings, first = job.holdings, summary.iloc[0]
    rows = holdings.rows.assign(amount=holdings.rows["amount"] * holdings.scale)[HOLDING].sort_values(HOLDING)
    settings = json.dumps(job.settings.as_json(), sort_keys=True)
    inputs = "\n".join([rows.to_csv(index=False), settings, job.portfolio.fingerprint(), first["status"]])
    about = {name: first[name] for name in ("model", "status", "doubts")} | {
        "night": day_text(wall_clock(job.portfolio.index)[-1]),
        "units": "money" if holdings.is_money else "percent",
        "base": holdings.base,
        "var_limit": job.settings.limit,
        "rates": json.dumps({rate.currency: rate.legs for rate in holdings.currencies.values()}),
        "settings": settings,
        "fingerprint": hashlib.sha256(inputs.encode()).hexdigest()[:32],
        "scenarios": scenarios.astype("<f8").tobytes(),
    }
    return Night(about, rows, summary)


def _outcome(ledger: Ledger, backend: Backend, night: Any, market: Market) -> dict[str, Any]:
    """What one night's holdings made on the next trading day. It is an error if the prices do not say."""
    rows, legs, scenarios = ledger.held(night.id)
    rates = {currency: ExchangeRate(currency, night.base, of_rate) for currency, of_rate in json.loads(legs).items()}
    holdings = Holdings(pd.DataFrame(ROW | rows.to_dict("list")), True, base=night.base, rates=rates)
    book = portfolio(held_assets(market.series, holdings, is_history=False, fills=True), holdings, is_history=False)[0]
    days = wall_clock(book.index)
    day = int(days.searchsorted(pd.Timestamp(night.night), "right"))
    if day <= book.links.starts.max() or days[day - 1] != pd.Timestamp(night.night):
        raise InputError("the prices of its holdings no longer have that night.")
    ends = {name: wall_clock(market.series(name).index)[-1] for name in holdings.series_names}
    if day == len(days) or min(ends.values()).normalize() < days[day].normalize():
        raise InputError(f"the next price of {min(ends, key=ends.__getitem__)} has not come.")
    pnl = book.returns[day : day + 1]
    measures = Empirical(backend, scenarios, np.array([0]), np.array([len(scenarios)])).measures([0.5], "long", pnl)
    moves = {asset.name: np.expm1(asset.returns[day] / WHOLE[str(asset.units)]) for asset in book.assets}
    sizes = dict(zip(moves, np.abs(book.held[-1] * list(moves.values()))))
    doubts = {
        doubt: doubt.sure != NEVER or sizes.get(doubt.series, 0.0) > MATERIAL * 2 * measures.volatility[0]
        for doubt in within(book.doubts, days[day : day + 1])
        if doubt.kind not in (*OF_X, SHORT_HISTORY)
    }
    status = next((doubt.status for doubt, is_material in doubts.items() if is_material), OK)
    figures = {"pnl": float(pnl[0]), "pit": float(measures.pit[0])}
    return {"day": day_text(days[day]), **figures, "status": status, "doubts": in_brief(doubts)}
