"""The released import path of the backtest and the audit, which are in `wsf.evaluation`."""

from wsf.evaluation.auditing import Audit, audit
from wsf.evaluation.backtesting import Backtest, backtest

__all__ = ["Audit", "Backtest", "audit", "backtest"]
