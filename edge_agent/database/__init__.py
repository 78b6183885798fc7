"""What the agent keeps on disk. docs/operating.md describes the tables."""
