proto_sources += files(
  'frame.c',
  'reply.c',
  'request.c',
)
