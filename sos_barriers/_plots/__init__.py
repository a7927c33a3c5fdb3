"""Figures of certificates and of sweeps. matplotlib is imported only when one is drawn."""

from .canvas import MissingPackage
from .certificate import plot_certificate
from .table import plot_table

__all__ = ["MissingPackage", "plot_certificate", "plot_table"]
