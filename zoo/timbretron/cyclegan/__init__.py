"""The generators and critics of TimbreTron."""
