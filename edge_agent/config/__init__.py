"""The site file. docs/configuration.md lists its keys."""
