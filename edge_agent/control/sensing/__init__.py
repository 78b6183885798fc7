"""What to believe: the meter, the load behind it, and the interval so far."""
