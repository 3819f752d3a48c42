"""The drawing behind `distcorr.plot`."""
