"""What pvw says to people. Steps return counts and facts, and this layer puts them into words."""
