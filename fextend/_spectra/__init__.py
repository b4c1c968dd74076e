"""Eigenvalues of linear problems, and growth rates about steady solutions."""
