"""Audio in the containers that libsndfile cannot write."""

import av
import numpy as np


def write_container(path, samples, rate, codec="aac", **tags):
    """`samples` is mono, or shaped (2, time). The suffix chooses the container."""
    layout = "mono" if samples.ndim == 1 else "stereo"
    with av.open(path, "w") as container:
        container.metadata.update(tags)
        stream = container.add_stream(codec, rate=rate, layout=layout)
        frame = av.AudioFrame.from_ndarray(np.atleast_2d(samples), format="fltp", layout=layout)
        frame.sample_rate = rate
        container.mux([*stream.encode(frame), *stream.encode(None)])
