"""Audio and symbolic music: files, spectra, pitch, MIDI, rendering and effects. Nothing here imports Lightning.

The modules at the top hold the types and functions of the public interface, and what all the folders share.
"""
