"""The asynchronous shell around the control step: poll, step, write, record."""
