"""How people and programs reach the running agent."""
