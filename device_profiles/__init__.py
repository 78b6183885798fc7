"""Device profiles: one TOML file a device. The format is in docs/devices.md."""
