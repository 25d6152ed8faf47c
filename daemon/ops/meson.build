daemon_sources += files(
  'call.c',
  'context.c',
  'descriptor.c',
  'mapping.c',
  'pager.c',
  'scan.c',
  'streams.c',
)
