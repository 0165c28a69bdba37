"""Decoders, and the engine that every step runs on: make frames, decode them, keep the failures."""
