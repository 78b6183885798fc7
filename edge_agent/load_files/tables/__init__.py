"""Tables in CSV files and sheets: from rows of cells to the series that they hold."""
