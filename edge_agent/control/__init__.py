"""One synchronous control step: a frozen snapshot in, a command and records out. No I/O, no clock."""
