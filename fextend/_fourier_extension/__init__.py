"""The Fourier extension: its modes, their FFT, the FE-norm, and the reduced basis."""
