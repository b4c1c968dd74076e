"""Following solutions as a parameter changes."""
