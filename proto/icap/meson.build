proto_sources += files(
  'head.c',
  'icap.c',
  'response.c',
)
