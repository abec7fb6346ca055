"""The methods, their contract and their registry."""
