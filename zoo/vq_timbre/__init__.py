"""The vector-quantised timbre auto-encoder of Bitton, Esling and Harada (2020), with one model for each instrument."""
