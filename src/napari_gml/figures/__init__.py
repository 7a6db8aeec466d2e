"""Figures and the report, and the colours and geometry that the layers share with them."""
