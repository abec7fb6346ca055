"""What `make docs` needs to build the manual's site. It is not part of the wheel."""
