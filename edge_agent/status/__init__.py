"""These modules turn a finished cycle into the status, the mode, the alarms and the notes that people see."""
