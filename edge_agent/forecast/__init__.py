"""What may happen: the hours ahead, and the peaks of the period's later days."""
