"""The test bench: scenarios of load and faults, judged by the plant's own record. See docs/bench.md."""
