"""Learned collision operators: networks, the layers that give them laws, and their file."""
