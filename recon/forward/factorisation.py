"""The one way in which sparse matrices are handed to SuperLU."""

from __future__ import annotations

from typing import Any

from scipy import sparse
from scipy.sparse.linalg import splu


def factorised(matrix: Any) -> Any:
    """Of a symmetric matrix with a positive definite real part, which needs no pivoting."""
    return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
