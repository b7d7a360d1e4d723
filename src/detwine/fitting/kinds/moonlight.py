"""Sunlight in a few epochs. Its form already asks for absorption lines that they share."""

from detwine.fitting.kinds.kind import Kind
from detwine.model.term import OBSERVER

MOONLIGHT = Kind("moonlight", "moonlight", OBSERVER, lambda signs: True, -1, forms=("shared_lines",), confined=False)
