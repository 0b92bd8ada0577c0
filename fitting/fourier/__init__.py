"""Response spectra from Fourier terms, by random vibration theory."""
