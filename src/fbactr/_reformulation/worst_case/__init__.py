"""The reductions of a pessimistic problem to optimistic ones: its worst cases, and its master problems."""
