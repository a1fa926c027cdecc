"""The methods that a plan can run. Each is an engine, which offers points and bounds to the state of a solve."""
