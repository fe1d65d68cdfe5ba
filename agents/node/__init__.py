"""The core wired to its links, plant, solver and log."""
