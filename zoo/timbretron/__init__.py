"""TimbreTron, of Huang, Li, Anil, Bao, Oore and Grosse (2019).

`module.py` joins the log spectrogram (`spectrogram.py`), the CycleGAN (`network.py`) and a vocoder (`vocoders.py`,
`wavenet/`). `editing.py` uses the same parts for pitch shifting and time stretching.
"""
