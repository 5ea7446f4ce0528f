"""The backtest and the audit: run the evaluation, and write its tables and report."""

from wsf.evaluation.auditing import Audit, audit
from wsf.evaluation.backtesting import Backtest, backtest

__all__ = ["Audit", "Backtest", "audit", "backtest"]
