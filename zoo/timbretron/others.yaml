# An overlay for small.yaml: the source instruments of the shipped violin, cello, trumpet and saxophone models.
# The target is left out of its own sources.
#   timbrezoo fit --config timbretron/small --config timbretron/others --data.instruments violin
model:
  class_path: zoo.timbretron.adapted.AdaptedTimbreTron
  init_args:
    hold: 600
    steps: 2000
data:
  source_instruments:
    [flute, clarinet, oboe, bassoon, horn, trombone, piano, guitar, violin, cello, trumpet, saxophone, voice]
