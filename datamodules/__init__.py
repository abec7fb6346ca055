"""Corpus readers, the datamodule that turns any corpus into batches, and the cache behind both."""
