"""Control laws, one per file, and all that a user's own law needs. Pure: time is an argument."""

from plcsvc.control.law import Law
from plcsvc.core.duration import Duration
from plcsvc.core.parameters import parameter

__all__ = ["Duration", "Law", "parameter"]
