"""Drawing arrays and labels. Only this package knows Matplotlib, and imports it on first use."""
