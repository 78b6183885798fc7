"""Reads energy prices as markets publish them. `reader.py` describes the steps."""
