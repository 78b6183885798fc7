"""These modules follow each storage unit, and share the target among the units."""
