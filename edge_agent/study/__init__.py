"""Studies on recorded load: the reader, the back-tests and the demo."""
