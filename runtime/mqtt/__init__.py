"""The transport through an MQTT broker."""
