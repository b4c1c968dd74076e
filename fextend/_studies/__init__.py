"""Studies over parameters: sweeps, sensitivities and fits."""
