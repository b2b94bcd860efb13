"""Methods that take a fixed number of steps, and so keep up with any frame rate."""
