"""Methods that solve the full model again and again, until the image fits."""
