"""Which of a file's series are its import, its export and its reactive power, whatever its format was."""
