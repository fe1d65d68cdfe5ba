"""From references, goto and formations in the terms of the user to the pieces that agents follow."""
