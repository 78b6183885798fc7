"""From an unopened gateway to a checked site: probing, writing the site file, checking it, and the pulse test."""
