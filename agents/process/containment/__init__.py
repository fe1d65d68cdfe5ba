"""Keeps what a driver does to its process, with signals, forks, threads and output, from harming the agent."""
