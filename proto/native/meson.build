proto_sources += files(
  'frame.c',
  'native.c',
  'reply.c',
  'request.c',
  'string_decoder.c',
)
