"""Each rule looks at one poll, and makes one request of the storage. `priority.py` lists the rules in order."""
