"""The demo: the daemon against simulated devices, for one day."""
