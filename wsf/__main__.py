"""`python -m wsf`."""

from wsf.cli.main import run

run()
