"""An agent's logic alone: no I/O, no clock, no thread."""
