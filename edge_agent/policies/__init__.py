"""How much to discharge in this interval: the policies, and the accounts that they decide on."""
