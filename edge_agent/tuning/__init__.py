"""Every fitted constant, with its meaning and its origin. Code reads them at each use, so a benchmark can vary them."""
