"""Decoding weighted frames, and adding up their failures."""
