"""Runs the command line, as `python -m backpay`."""

from .cli import main

main()
