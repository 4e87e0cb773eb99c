"""The bulletin: a nowcast as one page that can be sent on."""
