"""The built-in models, one file or folder each."""
