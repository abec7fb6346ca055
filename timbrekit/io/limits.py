"""Limits on the size of a user's input. `docs/limits.md` states each of them."""

MAX_SECONDS = 3600  # of a recording, an annotation or a curve
MAX_SAMPLES = 400_000_000  # in each channel: 1.6 GB once they are mixed to one
MAX_CHANNELS = 64
RATES = range(1000, 768_001)

MAX_MIDI_BYTES = 2_000_000
MAX_MIDI_SECONDS = 30 * 60
MAX_NOTES = 200_000

MAX_NOTE_SECONDS = 120  # of the recording of one note
MAX_LIBRARY_NOTES = 20_000

MAX_TEXT_BYTES = 20_000_000
MAX_LINES = 1_100_000  # a spreadsheet may save every one of its 1,048,576 rows
MAX_LINE_LENGTH = 1_000_000
MAX_CELLS = 3_000_000
MAX_CASES = 20_000

MAX_REQUEST_BYTES = 64_000  # to `listen serve`
MAX_LISTENER_ID_LENGTH = 100
MAX_ANSWER_LENGTH = 80
MAX_LISTENERS = 10_000

MAX_CONFIG_BYTES = 1_000_000
MAX_CONFIG_VALUES = 50_000  # an alias counts as all that it stands for
MAX_CONFIG_DEPTH = 32

MAX_CROP_SECONDS = 600  # also of a rendered track
MAX_BATCH_SECONDS = 20_000  # of all the crops in a batch
MAX_RENDERED_TRACKS = 100_000  # for each instrument
