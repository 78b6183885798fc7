"""Reads recorded load as utilities give it out. docs/load-files.md says what is recognised."""
