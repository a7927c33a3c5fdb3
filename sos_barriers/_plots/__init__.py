"""Figures of certificates and of sweeps. matplotlib is imported only when one is drawn."""

from .certificate import plot_certificate
from .table import plot_table

__all__ = ["plot_certificate", "plot_table"]
