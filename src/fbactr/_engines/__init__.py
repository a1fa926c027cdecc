"""The solution methods. Each offers points and bounds to one state, under one budget."""
