proto_sources += files(
  'clamd.c',
  'command.c',
  'reply.c',
)
