"""A node in real time: signals, threads, sockets and the solver's process."""
