"""What the solvers return: plain data that prints and plots itself."""
