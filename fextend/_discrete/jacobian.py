"""A Jacobian in either of its forms, which have the same methods."""

from fextend._discrete.panel_jacobian import PanelJacobian
from fextend._discrete.sparse_jacobian import SparseJacobian

Jacobian = PanelJacobian | SparseJacobian
