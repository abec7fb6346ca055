"""Every metric, as a plain function (`benchmarks.metrics.functional`) and a torchmetrics class (`.modules`).

Conventions: the output comes first. Audio is a mono array or tensor shaped (samples,), at `sample_rate`, or a `Clip`,
which caches its analyses. Everything is scored at 16 kHz, and gain does not affect any metric. None means undefined.
`docs/metrics.md` gives the formulas.
"""
