"""What branch and bound needs for integers, and for the followers that have them."""
