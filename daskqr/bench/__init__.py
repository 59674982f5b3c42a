"""The head-to-head: every method on the same ranks and the same matrix, taking turns."""
