"""Read pairs from a user's files. Nothing here unpickles, or imports torch."""
