"""The tables of users' files, and what must hold between their keys."""
