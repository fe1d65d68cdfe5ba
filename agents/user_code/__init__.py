"""Users' own classes: importing them, and calling them so that no fault of theirs gets past the call."""
