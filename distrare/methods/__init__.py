"""The methods, each a state of the one loop, and the choice among them."""
