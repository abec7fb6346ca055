"""Public data that `timbrezoo data fetch` downloads: recorded notes, real performances and listeners' ratings.

The package holds only their addresses, sizes, checksums and terms. Nothing else here uses the network.
"""
