daemon_sources += files(
  'call.c',
  'descriptor.c',
  'mapping.c',
  'pager.c',
  'scan.c',
  'streams.c',
)
