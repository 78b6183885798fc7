"""The control step is synchronous, and has no I/O and no clock. Start reading at `Controller.step`.

docs/contributing.md follows one reading through its stages.
"""
