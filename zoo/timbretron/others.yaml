# Laid over small.yaml: the sources of the shipped violin, cello, trumpet and saxophone. The target is left out of them.
#   timbrezoo fit --config timbretron/small --config timbretron/others --data.instruments violin
model:
  class_path: zoo.timbretron.module.TimbreTron
  init_args:
    hold: 600
    steps: 2000
data:
  source_instruments:
    [flute, clarinet, oboe, bassoon, horn, trombone, piano, guitar, violin, cello, trumpet, saxophone, voice]
