"""Scenario generation for pessimistic problems, and the oracle that judges their worst cases."""
