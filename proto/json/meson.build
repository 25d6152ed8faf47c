proto_sources += files(
  'buffer.c',
  'member.c',
  'quick_json.c',
)
