"""Logs as people save them, read into trajectories. docs/reference/files.md lists the forms and the limits."""

from coopreg.design.tables.columns import Columns
from coopreg.design.tables.files import read_trajectories, trajectories_from_arrays
from coopreg.design.tables.tidy import Reading

__all__ = ["Columns", "Reading", "read_trajectories", "trajectories_from_arrays"]
