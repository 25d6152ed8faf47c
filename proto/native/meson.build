proto_sources += files(
  'frame.c',
  'native.c',
  'reply.c',
  'reply_unpack.c',
  'request.c',
  'string_decoder.c',
)
