"""Parameter studies: sweeps, sensitivities and fits to data."""
