"""The backtest and the audit: run the evaluation, and write its tables and report."""

from wsf.studies.auditing import Audit, audit
from wsf.studies.backtesting import Backtest, backtest

__all__ = ["Audit", "Backtest", "audit", "backtest"]
