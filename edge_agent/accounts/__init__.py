"""What has happened: intervals, peaks, energy spent and learned bounds. It decides nothing."""
