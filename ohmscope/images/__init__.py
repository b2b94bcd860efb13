"""The images of a stored source, and the files and pictures that they are written to."""
