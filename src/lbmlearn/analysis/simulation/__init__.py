"""A `simulate` run: its folder, its records, and its warnings and advice."""
