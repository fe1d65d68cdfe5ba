"""A fleet as systemd services."""
