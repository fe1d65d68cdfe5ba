"""The version. It stands here because importlib.metadata would cost every agent two megabytes."""

VERSION = "0.2.0"
