"""Swabian Instruments Time Taggers, through the vendor's SDK."""

from pairscope.acquisition.swabian.backend import Swabian

__all__ = ["Swabian"]
