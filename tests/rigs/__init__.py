"""Emulated boards, and the wires and radio that reach them."""
