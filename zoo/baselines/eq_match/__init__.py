"""The content, filtered to the reference's long-term spectrum."""
