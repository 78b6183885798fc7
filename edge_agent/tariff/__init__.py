"""How demand is billed: intervals, windows and billing periods."""
