ids_sources += files(
  'capture.c',
  'decode.c',
  'flows.c',
  'fragments.c',
  'packet_facts.c',
  'saved.c',
  'sensor.c',
  'tcp.c',
)
