"""An agent's log: its format, its writers and its reader."""
