"""A simulated site: one plant model behind a SunSpec meter and a SunSpec battery."""
