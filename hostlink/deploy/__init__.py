"""Signing orders and sending them to devices."""
