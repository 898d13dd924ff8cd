"""Compiled CPU paths. Each takes its physics from a torch module and is tested against it."""
