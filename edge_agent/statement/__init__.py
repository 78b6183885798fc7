"""What the storage saved in a billing period, from the agent's records."""
