proto_sources += files(
  'prometheus.c',
)
