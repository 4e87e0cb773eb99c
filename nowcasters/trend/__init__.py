"""What joint draws say about direction: the change on the window before, and R."""
