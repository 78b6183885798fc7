"""Tells people of alarms, peaks and statements. docs/notifications.md says what is sent, and when."""
