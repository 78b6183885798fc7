"""Sets the agent up as a systemd service. The Debian package and `service install` share all of it."""
