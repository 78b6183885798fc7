"""The device profiles that ship with the agent, one TOML file each. docs/profiles.md gives the format."""
