daemon_sources += files(
  'call.c',
  'context.c',
  'decode.c',
  'descriptor.c',
  'early_scan.c',
  'paths.c',
  'scan.c',
  'streams.c',
  'unpacking.c',
)
