"""The methods, each in a folder of its own with its card, configs and page.

The modules at the top are the contract that a method meets, and the way to find and load one.
"""
