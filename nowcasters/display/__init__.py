"""Charts of a nowcast. They take frames and plain results."""
