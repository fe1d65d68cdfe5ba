"""From the fleet file to each agent's part of it."""
