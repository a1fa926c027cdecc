"""The engines: the methods that a plan can run, which offer points and bounds to the state of a solve."""
